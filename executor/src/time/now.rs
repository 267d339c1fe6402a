//! The time as timers see it.

use std::time::{Duration, Instant};

use crate::thread;

/// The time as timers see it: [`Instant::now`], unless the executor has a [`ManualClock`](super::ManualClock).
pub fn now() -> Instant {
    thread::with_runner(|runner| match runner {
        Some(runner) => runner.shared().clock.instant(),
        None => thread::entered().map_or_else(Instant::now, |shared| shared.clock.instant()),
    })
}

/// `start + span`, for any span: one that no `Instant` could hold never ends.
pub(super) fn after(start: Instant, span: Duration) -> Instant {
    const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);
    start + span.min(THIRTY_YEARS)
}
