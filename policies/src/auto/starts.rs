//! Keeping a burst of like jobs from starting all at once, where each start takes a thread and its memory.
//!
//! A new job goes first in the hope that it is small. Once the last few of its kind have each been stopped
//! in the middle of a poll, and none has overtaken the others, it is taken to be like them.

use crate::{JobId, Nanos};

/// How many starts in a row it takes.
const FEW: u32 = 4;
/// Jobs may wait for one another, so another starts after this much CPU time even if none has ended.
const LEAST_PATIENCE: Nanos = Nanos::from_micros(50_000);

/// The jobs of one kind that have been stopped in a poll, since one was last found to be small.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Starts {
    count: u32,
    /// The latest, which is runnable, and the CPU time that all jobs had had by then.
    latest: Option<(JobId, Nanos)>,
}

impl Starts {
    pub(super) fn add(&mut self, job: JobId, served: Nanos) {
        *self = Self { count: self.count + 1, latest: Some((job, served)) };
    }

    /// Notes that `job`, which has been stopped in a poll, has blocked or left.
    pub(super) fn remove(&mut self, job: JobId) {
        self.count = self.count.saturating_sub(1);
        if self.latest.is_some_and(|(latest, _)| latest == job) {
            *self = Self::default();
        }
    }

    /// Returns the job behind which a new one waits, if any. `size_of` gives its likely size in nanoseconds.
    #[inline]
    pub(super) fn leader(&self, served: Nanos, size_of: impl Fn(JobId) -> f32) -> Option<JobId> {
        let (job, since) = self.latest.filter(|_| self.count >= FEW)?;
        (served - since < LEAST_PATIENCE.max(Nanos::new(2 * size_of(job) as u64))).then_some(job)
    }
}
