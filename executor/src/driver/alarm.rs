//! Wakes a worker that sleeps in tokio's driver for its first timer.
//!
//! tokio rounds timers up to a millisecond. On Linux a timerfd keeps ours as exact as without it.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::time::{Sleep, sleep_until};

use crate::sys::exact_timer::{self, ExactTimer};

#[derive(Default)]
pub(crate) struct Alarm {
    exact: Option<ExactTimer>,
    coarse: Option<Pin<Box<Sleep>>>,
}

impl Alarm {
    /// It may be ready early.
    pub(crate) fn poll(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        if let Ok(poll) = exact_timer::poll(&mut self.exact, deadline, cx) {
            return poll;
        }
        let sleep = self.coarse.get_or_insert_with(|| Box::pin(sleep_until(deadline.into())));
        if sleep.deadline() != deadline.into() {
            sleep.as_mut().reset(deadline.into());
        }
        sleep.as_mut().poll(cx)
    }
}
