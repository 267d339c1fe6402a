//! Waiting for a moment in time.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::{after, now};
use crate::remote::{Message, Shared};
use crate::runtime::{TimerKey, context};

/// Waits until `span` has passed, counted from this call.
///
/// It gives up the core at least once, even if `span` is zero.
pub fn sleep(span: Duration) -> Sleep {
    let mut sleep = sleep_until(after(now(), span));
    sleep.must_wait = true;
    sleep
}

/// Waits until `deadline`. It is ready at once if that has passed.
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep { deadline, must_wait: false, timer: None }
}

/// The future of [`sleep`] and [`sleep_until`]. Dropping it cancels its timer.
///
/// # Panics
///
/// If polled outside an executor.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep {
    deadline: Instant,
    /// Keeps a loop that polls with a tiny sleep from holding the core.
    must_wait: bool,
    timer: Option<Timer>,
}

/// An entry in the timers of the core that last polled the sleep.
struct Timer {
    shared: Arc<Shared>,
    core: usize,
    key: TimerKey,
}

impl Sleep {
    /// When the sleep ends.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Moves the deadline, also after the sleep has ended. Poll it again afterwards.
    pub fn reset(&mut self, deadline: Instant) {
        *self = sleep_until(deadline);
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        context::expect("sleep", |core| {
            if !std::mem::take(&mut self.must_wait)
                && core.shared().clock.instant() >= self.deadline
            {
                self.timer = None;
                return Poll::Ready(());
            }
            match &self.timer {
                Some(timer) if core.is(&timer.shared, timer.core) => {
                    core.set_timer(timer.key, cx.waker())
                }
                _ => {
                    let key = core.new_timer_key(self.deadline);
                    core.set_timer(key, cx.waker());
                    self.timer =
                        Some(Timer { shared: Arc::clone(core.shared()), core: core.index(), key });
                }
            }
            Poll::Pending
        })
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        context::with_own(&self.shared, self.core, |core| match core {
            Some(core) => core.cancel_timer(self.key),
            None => self.shared.tell(self.core, Message::CancelTimer(self.key)),
        });
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}
