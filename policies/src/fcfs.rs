//! First come, first served.

use crate::arrival_queue::ArrivalQueue;
use crate::{Cause, JobState, Nanos, Policy, Turn};

/// First come, first served: the oldest runnable job runs until it finishes or waits.
///
/// A job that wakes returns to its place in the order of arrival, but does not
/// preempt. It switches least, so it suits jobs of like size.
#[derive(Clone, Debug, Default)]
pub struct Fcfs {
    queue: ArrivalQueue,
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
        self.queue.insert(job.into());
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.queue.pop_oldest().map(|arrival| Turn::unlimited(arrival.job))
    }

    fn remove(&mut self, job: &JobState) {
        self.queue.remove(job.order);
    }

    fn holds_back(&self) -> bool {
        !self.queue.is_empty()
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
