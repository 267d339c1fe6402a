//! What the scheduler tells the observer, while metrics are on.

use std::collections::HashSet;

use quantime_policies::{JobId, Nanos};

use super::Scheduler;
use crate::runtime::Lap;

impl Scheduler {
    /// The poll that has just ended, and is yet to be charged, took `lap`.
    #[inline]
    pub(crate) fn observe_poll(&mut self, lap: Lap, is_overrun: bool) {
        let job = self.polled_job().map(|job| self.table.job(job).state());
        if let Some(job) = &job {
            if lap.blocked > Nanos::ZERO {
                self.table.extras_of(job.id).blocked += lap.blocked;
            }
            self.share_usage(job.class, lap.charged);
        }
        if let Some(observer) = &mut self.observer {
            observer.polled(job.as_ref(), lap, is_overrun);
        }
    }

    #[inline(never)]
    pub(super) fn observe_end(&mut self, id: JobId) {
        let job = self.table.job(id);
        let waiting = job.record.time_runnable.total(self.now) - job.cpu();
        if let Some(observer) = &mut self.observer {
            observer.ended(&job.last_state(), job.cpu(), waiting, self.now);
        }
    }

    /// The executor is being dropped, and with it every job. Of its stand-ins, all but those that
    /// were still `shelved` have gone to other cores.
    pub(super) fn observe_dismantling(&mut self, shelved: &HashSet<JobId>) {
        let Some(mut observer) = self.observer.take() else { return };
        for key in self.table.job_tasks() {
            if let Some(job) = self.table.find_job(key.as_job()) {
                let mut state = job.state();
                state.is_cancelled = true;
                let is_stand_in =
                    job.extras.as_ref().is_some_and(|extras| extras.shelved.is_some());
                if is_stand_in && !shelved.contains(&job.id) {
                    observer.moved(&state);
                } else {
                    observer.ended(&state, job.cpu(), Nanos::ZERO, self.now);
                }
            }
        }
    }
}
