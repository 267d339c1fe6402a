//! Random order of service.

use crate::splitmix::splitmix64;
use crate::{Cause, JobId, JobState, Nanos, Policy, Turn};

/// A runnable job, chosen at random, runs until it finishes or waits.
#[derive(Clone, Debug, Default)]
pub struct Random {
    counter: u64,
    queue: Vec<JobId>,
    /// Where each queued job is in `queue`, by job id.
    positions: Vec<usize>,
}

impl Random {
    /// Creates the policy. The same `seed` always gives the same choices.
    pub fn new(seed: u64) -> Self {
        Self { counter: splitmix64(seed), ..Self::default() }
    }

    /// Takes the job at `position` out of the queue.
    fn take(&mut self, position: usize) -> JobId {
        let job = self.queue.swap_remove(position);
        if let Some(moved) = self.queue.get(position) {
            self.positions[moved.index()] = position;
        }
        job
    }
}

impl Policy for Random {
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.positions.resize(self.positions.len().max(job.id.index() + 1), 0);
        self.positions[job.id.index()] = self.queue.len();
        self.queue.push(job.id);
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        let counter = self.counter.wrapping_add(1);
        let position = splitmix64(counter).checked_rem(self.queue.len() as u64)?;
        self.counter = counter;
        Some(Turn::unlimited(self.take(position as usize)))
    }

    fn remove(&mut self, job: &JobState) {
        self.take(self.positions[job.id.index()]);
    }

    fn holds_back(&self) -> bool {
        !self.queue.is_empty()
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
