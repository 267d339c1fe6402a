//! Timers, and a clock for tests.
//!
//! A timer never fires early. It fires at the running job's next checkpoint
//! after its deadline, or as soon as the system wakes an idle executor. The
//! job that it wakes then queues under the policy, like any other.

mod clock;
mod interval;
mod manual_clock;
mod sleep;
mod timeout;

use std::time::{Duration, Instant};

pub(crate) use self::clock::{Clock, Reading};
pub use self::interval::{Interval, interval};
pub use self::manual_clock::ManualClock;
pub use self::sleep::{Sleep, sleep, sleep_until};
pub use self::timeout::{Elapsed, Timeout, timeout};
use crate::handle::entered;
use crate::runtime::context;

/// The time as timers see it: [`Instant::now`], unless the executor has a [`ManualClock`].
pub fn now() -> Instant {
    context::with(|core| match core {
        Some(core) => core.shared().clock.instant(),
        None => entered::current().map_or_else(Instant::now, |shared| shared.clock.instant()),
    })
}

/// `start + span`, for any span: one that no `Instant` could hold never ends.
fn after(start: Instant, span: Duration) -> Instant {
    const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);
    start + span.min(THIRTY_YEARS)
}
