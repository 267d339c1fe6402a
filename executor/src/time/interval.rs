//! Ticks at a steady rate.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::now::{after, now};
use super::sleep::{Sleep, sleep_until};

/// Ticks now, and then once every `period`.
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    assert!(!period.is_zero(), "invalid interval period 0s: expected a time above zero");
    Interval { next: sleep_until(now()), period }
}

/// The ticks of [`interval`].
///
/// They keep to their schedule: ticks that were missed come at once, one after another.
#[derive(Debug)]
pub struct Interval {
    next: Sleep,
    period: Duration,
}

impl Interval {
    /// Waits for the next tick, and gives the time for which it was scheduled.
    ///
    /// Dropping the future loses no tick.
    pub async fn tick(&mut self) -> Instant {
        // An interval that cannot catch up is always ready, and must not keep the core.
        crate::checkpoint().await;
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// Polls for the next tick.
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        ready!(Pin::new(&mut self.next).poll(cx));
        let tick = self.next.deadline();
        self.next.reset(after(tick, self.period));
        Poll::Ready(tick)
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.period
    }
}
