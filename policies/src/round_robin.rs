//! Round robin.

use std::time::Duration;

use crate::settings::DEFAULT_QUANTUM;
use crate::{Cause, Fifo, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// Round robin: runnable jobs take turns of one quantum each.
///
/// A job that arrives or wakes joins the back of the queue.
#[derive(Clone, Debug)]
pub struct RoundRobin {
    own_quantum: Option<Duration>,
    quantum: Nanos,
    queue: Fifo<JobId>,
}

impl RoundRobin {
    /// Round robin with the executor's quantum.
    pub fn new() -> Self {
        Self { own_quantum: None, quantum: DEFAULT_QUANTUM, queue: Fifo::default() }
    }

    /// Uses this quantum, which must be above zero, in place of the executor's.
    #[must_use]
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.own_quantum = Some(quantum);
        self
    }
}

impl Default for RoundRobin {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for RoundRobin {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        self.quantum = settings.quantum_or(self.own_quantum)?;
        Ok(())
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.queue.push(job.id);
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.queue.pop().map(|job| Turn::slice(job, self.quantum))
    }

    fn remove(&mut self, job: &JobState) {
        self.queue.remove(job.id);
    }

    fn holds_back(&self) -> bool {
        false
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
