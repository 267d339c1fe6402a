//! The executor's sources of time.

use std::sync::Arc;
use std::time::Instant;

use quantime_policies::Nanos;

use super::manual::ManualClock;
use crate::sys::{self, ContextSwitches};

/// A value of the fast clock. Only differences mean anything, and it may step back.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading(u64);

#[derive(Clone)]
pub(crate) enum Clock {
    /// The CPU's counter where quanta trusts it, else the system's monotonic clock.
    Real {
        counter: quanta::Clock,
        nanos_per_tick: u64,
    },
    Manual(ManualClock),
}

/// `nanos_per_tick` is in fixed point, so that converting is one multiplication.
const FRACTION_BITS: u32 = 32;

impl Clock {
    pub(crate) fn new(manual: Option<ManualClock>) -> Self {
        manual.map(Self::Manual).unwrap_or_else(|| {
            let counter = quanta::Clock::new();
            let nanos_per_tick = counter.delta_as_nanos(0, 1 << FRACTION_BITS);
            Self::Real { counter, nanos_per_tick }
        })
    }

    #[inline]
    pub(crate) fn read(&self) -> Reading {
        Reading(match self {
            Self::Real { counter, nanos_per_tick } => {
                ((u128::from(counter.raw()) * u128::from(*nanos_per_tick)) >> FRACTION_BITS) as u64
            }
            Self::Manual(clock) => clock.wall().get(),
        })
    }

    /// The CPU time of the calling thread, where the system keeps it. It is slow.
    pub(crate) fn cpu_time(&self) -> Option<Nanos> {
        match self {
            Self::Real { .. } => sys::thread_cpu_time().map(Nanos::from),
            Self::Manual(clock) => Some(clock.cpu()),
        }
    }

    /// How often the calling thread has left the CPU, where the system counts that. It is slow.
    pub(crate) fn context_switches(&self) -> Option<ContextSwitches> {
        match self {
            Self::Real { .. } => sys::context_switches(),
            Self::Manual(clock) => Some(clock.context_switches()),
        }
    }

    /// How long the calling thread has waited for a CPU, where the system says. It is very slow.
    pub(crate) fn run_queue_wait(&self) -> Option<Nanos> {
        match self {
            Self::Real { .. } => sys::run_queue_wait().map(Nanos::from),
            Self::Manual(clock) => Some(clock.stalled()),
        }
    }

    /// The time for timers. The fast clock drifts from it, so is never converted to it.
    pub(crate) fn instant(&self) -> Instant {
        match self {
            Self::Real { .. } => Instant::now(),
            Self::Manual(clock) => clock.instant(),
        }
    }
}

/// The time since this call, by the clock of timers. A core's own time is the sum of its laps, so it gains
/// on other cores' whenever the fast clock steps back.
pub(crate) fn steady_time(manual: Option<ManualClock>) -> Arc<dyn Fn() -> Nanos + Send + Sync> {
    let now = move || manual.as_ref().map_or_else(Instant::now, ManualClock::instant);
    let start = now();
    Arc::new(move || now().saturating_duration_since(start).into())
}

impl Reading {
    /// Zero if the clock has stepped back.
    #[inline]
    pub(crate) fn since(self, earlier: Self) -> Nanos {
        Nanos::new(self.0.saturating_sub(earlier.0))
    }

    /// Also true if the clock has stepped back, so that a step cannot stretch a turn.
    #[inline]
    pub(crate) fn is_past(self, earlier: Self, span: Nanos) -> bool {
        self.0.wrapping_sub(earlier.0) >= span.get()
    }
}

impl From<Reading> for Nanos {
    #[inline]
    fn from(reading: Reading) -> Self {
        Self::new(reading.0)
    }
}

impl From<Nanos> for Reading {
    #[inline]
    fn from(time: Nanos) -> Self {
        Self(time.get())
    }
}
