//! Keeping a job's permits until its last task ends, which may be long after its first.

use foldhash::HashMap;
use quantime_policies::JobId;

use crate::account::Account;
use crate::admission::Permits;
use crate::scheduler::Scheduler;

/// Those of one core's jobs that have children. A parallel job's are in its account.
#[derive(Default)]
pub(super) struct HeldPermits(HashMap<JobId, Permits>);

impl HeldPermits {
    /// Takes `permits` from the polled job's first task, if the job may have others.
    #[inline]
    pub(super) fn take_over(&mut self, scheduler: &mut Scheduler, permits: &mut Permits) {
        if let Some(account) = scheduler.polled_account() {
            account.with_permits(|held| std::mem::swap(held, permits));
        } else if let Some(job) = scheduler.polled_job().filter(|job| job.has_children) {
            scheduler.pin_polled_job();
            self.0.insert(job.id, std::mem::take(permits));
        }
    }

    /// Call it when `job` has become parallel.
    pub(super) fn pass_to(&mut self, job: JobId, account: &Account) {
        if let Some(held) = self.0.remove(&job) {
            account.with_permits(|permits| *permits = held);
        }
    }

    /// The caller drops them once nothing is borrowed, since that wakes tasks.
    #[inline]
    pub(super) fn remove(&mut self, job: JobId) -> Option<Permits> {
        if self.0.is_empty() { None } else { self.0.remove(&job) }
    }

    /// Lends the polled job's permits, if they are held here or in its account. `body` must not drop one.
    pub(super) fn with_polled<R>(
        &mut self,
        scheduler: &mut Scheduler,
        body: impl FnOnce(&mut Permits) -> Option<R>,
    ) -> Option<R> {
        match scheduler.polled_account() {
            Some(account) => account.with_permits(body),
            None => body(self.0.get_mut(&scheduler.polled_job()?.id)?),
        }
    }
}
