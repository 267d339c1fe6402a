//! Processor sharing among the N oldest jobs.
//!
//! 1. A job that arrives or wakes takes a free slot, or the slot of a younger job. Otherwise it
//!    waits.
//! 2. The jobs that hold a slot take turns of one quantum.
//! 3. When one of them blocks or ends, the oldest waiting job gets its slot.

use std::num::NonZeroUsize;
use std::time::Duration;

use crate::arrival_queue::{Arrival, ArrivalQueue};
use crate::settings::DEFAULT_QUANTUM;
use crate::{Cause, Fifo, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

pub(crate) const ALLOWED_CAPS: &str = "a whole number of 1 or more";

/// The N oldest runnable jobs share the core in round robin, and the rest wait in order.
///
/// The cap bounds how many working sets compete for the cache. A job that
/// blocks gives up its slot. When it wakes it has its old place, and displaces
/// the youngest job that holds one.
///
/// This is the mixed policy of Balsamo, Marin and Mitrani (ICPE 2022).
#[derive(Clone, Debug)]
#[doc(alias("limited_processor_sharing", "concurrency_limit"))]
pub struct PsFcfs {
    cap: usize,
    own_quantum: Option<Duration>,
    quantum: Nanos,
    /// The jobs that hold a slot. Each is older than every job in `waiting`.
    sharing: ArrivalQueue,
    waiting: ArrivalQueue,
    /// The order of turns in `sharing`, without the running job.
    ring: Fifo<JobId>,
    /// The running job. It stays in `sharing` or `waiting` during its turn.
    running: Option<JobId>,
}

impl PsFcfs {
    /// Lets `cap` jobs share the core. A cap of zero is refused when the executor is built.
    pub fn new(cap: usize) -> Self {
        Self {
            cap,
            own_quantum: None,
            quantum: DEFAULT_QUANTUM,
            sharing: ArrivalQueue::default(),
            waiting: ArrivalQueue::default(),
            ring: Fifo::default(),
            running: None,
        }
    }

    /// Uses this quantum, which must be above zero, in place of the executor's.
    #[must_use]
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.own_quantum = Some(quantum);
        self
    }

    /// Returns whether `job` is older than every waiting job, and so holds a slot.
    #[inline]
    fn is_ahead(&self, job: &JobState) -> bool {
        self.waiting.oldest().is_none_or(|first| job.order < first.order)
    }

    /// Lets a job share the core.
    fn give_slot(&mut self, arrival: Arrival) {
        self.sharing.insert(arrival);
        if self.running != Some(arrival.job) {
            self.ring.push(arrival.job);
        }
    }

    /// Gives the free slots to the oldest waiting jobs.
    fn fill_slots(&mut self) {
        while self.sharing.len() < self.cap
            && let Some(arrival) = self.waiting.pop_oldest()
        {
            self.give_slot(arrival);
        }
    }

    /// Makes the youngest sharing jobs wait, until no more than `slots` are left.
    fn displace_down_to(&mut self, slots: usize) {
        while self.sharing.len() > slots
            && let Some(arrival) = self.sharing.pop_youngest()
        {
            self.waiting.insert(arrival);
            if self.running != Some(arrival.job) {
                self.ring.remove(arrival.job);
            }
        }
    }

    /// Takes `job` out of `sharing` or `waiting`, and passes on its slot if it had one.
    fn forget(&mut self, job: &JobState) {
        if self.is_ahead(job) {
            self.sharing.remove(job.order);
            self.fill_slots();
        } else {
            self.waiting.remove(job.order);
        }
    }
}

impl Policy for PsFcfs {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        if self.cap == 0 {
            return Err(PolicyError::invalid("cap N", self.cap, ALLOWED_CAPS));
        }
        self.quantum = settings.quantum_or(self.own_quantum)?;
        Ok(())
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        if self.running == Some(job.id) {
            self.running = None;
            if self.is_ahead(job) {
                self.ring.push(job.id);
            }
        } else if self.sharing.len() < self.cap {
            self.give_slot(job.into());
        } else if self.sharing.youngest().is_some_and(|last| job.order < last.order) {
            self.displace_down_to(self.cap - 1);
            self.give_slot(job.into());
        } else {
            self.waiting.insert(job.into());
        }
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.running = self.ring.pop();
        self.running.map(|job| Turn::slice(job, self.quantum))
    }

    fn remove(&mut self, job: &JobState) {
        if self.is_ahead(job) {
            self.ring.remove(job.id);
        }
        self.forget(job);
    }

    fn preempts(&self, running: &JobState, _newcomer: &JobState) -> bool {
        !self.is_ahead(running)
    }

    fn blocked(&mut self, job: &JobState) {
        self.running = None;
        self.forget(job);
    }

    fn left(&mut self, job: &JobState) {
        if self.running == Some(job.id) {
            self.blocked(job);
        }
    }

    fn holds_back(&self) -> bool {
        // The job being asked about may need a slot too, so full is enough.
        self.sharing.len() >= self.cap
    }

    fn cap(&self) -> Option<NonZeroUsize> {
        NonZeroUsize::new(self.cap)
    }

    fn set_cap(&mut self, cap: NonZeroUsize) {
        self.cap = cap.get();
        self.displace_down_to(self.cap);
        self.fill_slots();
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
