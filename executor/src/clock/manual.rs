//! A clock that moves only when told to.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::sys::ContextSwitches;

/// A clock for tests, given to [`Builder::clock`](crate::Builder::clock).
///
/// A job stands in for work by calling [`advance`](Self::advance). When nothing
/// can run, the executor moves the clock straight to the next timer. Clones
/// share one time.
///
/// ```
/// use std::time::Duration;
/// use quantime::{Executor, time::ManualClock};
///
/// let clock = ManualClock::new();
/// let executor = Executor::builder().clock(clock.clone()).build()?;
/// executor.block_on(async { quantime::time::sleep(Duration::from_secs(3600)).await });
/// assert_eq!(clock.elapsed(), Duration::from_secs(3600));
/// # Ok::<(), quantime::BuildError>(())
/// ```
#[derive(Clone, Debug)]
pub struct ManualClock {
    origin: Instant,
    times: Arc<Mutex<Times>>,
}

#[derive(Debug, Default)]
struct Times {
    wall: Nanos,
    cpu: Nanos,
    stalled: Nanos,
    switches: ContextSwitches,
}

impl ManualClock {
    /// A clock at zero.
    pub fn new() -> Self {
        Self { origin: Instant::now(), times: Arc::default() }
    }

    /// Passes time in which the running code uses the CPU.
    pub fn advance(&self, span: Duration) {
        let mut times = self.times.lock();
        times.wall += span.into();
        times.cpu += span.into();
    }

    /// Passes time in which the system keeps the thread off the CPU. No job is charged for it.
    pub fn stall(&self, span: Duration) {
        let mut times = self.times.lock();
        times.wall += span.into();
        times.stalled += span.into();
        times.switches.involuntary += 1;
    }

    /// Passes time in which the running code is in a blocking call. Its job is charged for it.
    pub fn block(&self, span: Duration) {
        let mut times = self.times.lock();
        times.wall += span.into();
        times.switches.voluntary += 1;
    }

    /// Passes time in which the executor is idle.
    pub(crate) fn idle(&self, span: Duration) {
        self.times.lock().wall += span.into();
    }

    /// Steps back, though not past zero, as a faulty hardware counter does.
    pub fn rewind(&self, span: Duration) {
        let mut times = self.times.lock();
        times.wall = times.wall - span.into();
    }

    /// The time since zero.
    pub fn elapsed(&self) -> Duration {
        self.wall().into()
    }

    #[inline(never)]
    pub(super) fn wall(&self) -> Nanos {
        self.times.lock().wall
    }

    pub(super) fn cpu(&self) -> Nanos {
        self.times.lock().cpu
    }

    pub(super) fn stalled(&self) -> Nanos {
        self.times.lock().stalled
    }

    pub(super) fn context_switches(&self) -> ContextSwitches {
        self.times.lock().switches
    }

    pub(super) fn instant(&self) -> Instant {
        self.origin + self.elapsed()
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}
