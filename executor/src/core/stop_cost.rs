//! What it costs one core to leave a poll stopped, and so how often it may.
//!
//! That is a switch of threads, and the waits for its locks. The timer and the signal do not count: they have
//! been paid for by the time that the policy chooses, and a policy that feared them would only delay small jobs.

use quantime_policies::Nanos;

use crate::seat::{HAS_SHORT_TICKS, LEAST_TURN};

/// A turn lasts at least this many times the cost of its stop.
const TURN_PER_COST: u64 = if HAS_SHORT_TICKS { 0 } else { 8 };
/// The cost is a moving average over about this many stops.
const MEMORY: u64 = 16;
/// A lock that is held for long, or a pause of the host, says little about the next stop.
const MOST_LOCK_WAIT: Nanos = Nanos::from_micros(2_000);
const MOST_WAKE: Nanos = Nanos::from_micros(25);

#[derive(Clone, Copy, Default)]
pub(super) struct StopCost {
    mean: Nanos,
    /// The core's total at the last stop.
    lock_wait: Nanos,
}

impl StopCost {
    /// Counts a hand-over to a thread whose sleep and wake took `cpu`, when the core has waited for locks for `lock_wait` in all.
    pub(super) fn add(self, cpu: Nanos, lock_wait: Nanos) -> Self {
        let cost = (cpu.min(MOST_WAKE) + (lock_wait - self.lock_wait).min(MOST_LOCK_WAIT)).get();
        Self { mean: Nanos::new((self.mean.get() * (MEMORY - 1) + cost) / MEMORY), lock_wait }
    }

    pub(super) fn mean(self) -> Nanos {
        self.mean
    }

    #[inline]
    pub(super) fn shortest_turn(self) -> Nanos {
        Nanos::new(TURN_PER_COST * self.mean.get()).max(LEAST_TURN)
    }
}
