//! Which job gets the starvation guard's turns in a long backlog.
//!
//! Spread over thousands of starved jobs, the guard's share would finish none. So most of its turns
//! go to one job. That job may never end, so it has a budget, which doubles when it runs out.

use crate::{JobId, Nanos};

const LEAST_BUDGET: Nanos = Nanos::from_micros(1_000);
/// One guard turn in this many still goes round the starved levels.
const ROTATE_EVERY: u32 = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct Focus {
    /// It is queued or running.
    job: Option<JobId>,
    used: Nanos,
    budget: Nanos,
    turns: u32,
}

impl Focus {
    /// Gives the job for a guard turn that would go to `starved`.
    pub(super) fn choose(&mut self, starved: JobId) -> JobId {
        self.turns = (self.turns + 1) % ROTATE_EVERY;
        if self.turns == 0 { starved } else { *self.job.get_or_insert(starved) }
    }

    pub(super) fn charge(&mut self, job: JobId, ran: Nanos) {
        if self.job != Some(job) {
            return;
        }
        self.used += ran;
        if self.used > self.budget.max(LEAST_BUDGET) {
            self.budget = self.used.times(2);
            self.forget(job);
        }
    }

    /// Call it when `job` has ended at this `age`.
    pub(super) fn ended(&mut self, job: JobId, age: Nanos) {
        if self.job == Some(job) {
            self.budget = age.times(2).max(Nanos::new(self.budget.get() / 2));
        }
    }

    /// Call it when `job` can no longer run here.
    pub(super) fn forget(&mut self, job: JobId) {
        if self.job.take_if(|own| *own == job).is_some() {
            self.used = Nanos::ZERO;
        }
    }
}
