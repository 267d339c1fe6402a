//! First come, first served.

use crate::line::Line;
use crate::{Cause, JobState, Nanos, Policy, Turn};

/// First come, first served: the oldest runnable job runs until it finishes or waits.
///
/// A job that wakes returns to its place in the order of arrival, but does not
/// preempt. It switches least, so it suits jobs of like size.
#[derive(Clone, Debug, Default)]
pub struct Fcfs {
    line: Line,
}

impl Fcfs {
    /// The policy. It has no settings.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Policy for Fcfs {
    #[inline]
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.line.insert(job.into());
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.line.pop_oldest().map(|place| Turn::unlimited(place.job))
    }

    fn remove(&mut self, job: &JobState) {
        self.line.remove(job.order);
    }

    fn holds_back(&self) -> bool {
        !self.line.is_empty()
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
