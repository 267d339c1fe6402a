//! Dropping the jobs that the policy gives up on.

use std::task::Waker;

use super::{Scheduler, TaskKey};

impl Scheduler {
    /// Dooms the jobs that the policy sheds, and says whether there were any.
    #[inline(never)]
    pub(super) fn shed(&mut self) -> bool {
        let queued = self.queued;
        while let Some(id) = self.policy.shed(self.now) {
            let job = self.table.find_job(id).filter(|job| job.record.phase.is_queued());
            job.expect("the policy shed a job that is not queued").block(self.now);
            self.queued -= 1;
            if !self.fetch(id) {
                self.forget(id);
                continue;
            }
            while let Some(runnable) = self.table.pop_ready(id) {
                self.doomed.push_back(runnable);
            }
            self.stragglers.extend(self.table.mark_dropped(id));
        }
        self.queued < queued
    }

    pub(crate) fn is_dropped(&mut self, key: TaskKey) -> bool {
        self.table.any_deadline()
            && self.table.job_of(key).is_some_and(|job| {
                self.table.job(job).extras.is_some_and(|extras| extras.is_dropped)
            })
    }

    pub(crate) fn next_straggler(&mut self) -> Option<Waker> {
        self.stragglers.pop()
    }
}
