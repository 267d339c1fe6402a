//! Waiting for a moment in time.

use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use super::now::{after, now};
use crate::clock::TimerKey;
use crate::core::Core;
use crate::job_spec::JobSpec;
use crate::join::CancelOnDrop;
use crate::message::Message;
use crate::shared::Shared;
use crate::{spawner, thread};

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
    let timer = Proxy::if_entered().map(Timer::Proxy);
    Sleep { deadline, must_wait: false, timer }
}

/// The future of [`sleep`] and [`sleep_until`]. Dropping it cancels its timer.
///
/// # Panics
///
/// If polled outside an executor, unless the thread has [entered](crate::Handle::enter) one, or had
/// when it made the sleep. Then it panics if that executor is dropped before the deadline.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep {
    deadline: Instant,
    /// Keeps a loop that polls with a tiny sleep from holding the core.
    must_wait: bool,
    timer: Option<Timer>,
}

enum Timer {
    Entry(Entry),
    Proxy(Proxy),
}

/// An entry in the timers of the core that last polled the sleep.
struct Entry {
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
        self.deadline = deadline;
        self.must_wait = false;
        match &mut self.timer {
            Some(Timer::Proxy(proxy)) => proxy.service = None,
            timer => *timer = None,
        }
    }

    fn poll_on(&mut self, core: &Core, cx: &Context<'_>) -> Poll<()> {
        if !mem::take(&mut self.must_wait) && core.shared().clock.instant() >= self.deadline {
            self.timer = None;
            return Poll::Ready(());
        }
        match &self.timer {
            Some(Timer::Entry(entry)) if core.is(&entry.shared, entry.core) => {
                core.set_timer(Some(entry.key), self.deadline, cx.waker());
            }
            _ => {
                let key = core.set_timer(None, self.deadline, cx.waker());
                let entry = Entry { shared: Arc::clone(core.shared()), core: core.index(), key };
                self.timer = Some(Timer::Entry(entry));
            }
        }
        Poll::Pending
    }

    /// Polls on a thread that runs no core. It is `None` if there is no executor to wait on.
    #[cold]
    fn poll_by_proxy(&mut self, cx: &mut Context<'_>) -> Option<Poll<()>> {
        if !matches!(self.timer, Some(Timer::Proxy(_))) {
            self.timer = Proxy::if_entered().map(Timer::Proxy);
        }
        let Some(Timer::Proxy(proxy)) = &mut self.timer else { return None };
        Some(proxy.poll(self.deadline, cx))
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(poll) = thread::wait_for_core(|core| Some(self.poll_on(core?, cx))) {
            return poll;
        }
        if thread::with_runner(|runner| runner.is_none()) {
            let poll = self.poll_by_proxy(cx);
            return poll
                .expect("`sleep` needs a quantime executor: use it inside `Executor::block_on`");
        }
        // No core will keep a timer for this poll, so it can only ask again.
        if now() >= self.deadline {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

/// Only a core has timers. For any other thread, a service sleeps on the executor that it entered.
struct Proxy {
    executor: Arc<Shared>,
    service: Option<CancelOnDrop<()>>,
}

impl Proxy {
    #[inline]
    fn if_entered() -> Option<Self> {
        thread::entered().map(|shared| Self { executor: shared, service: None })
    }

    fn poll(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        if self.executor.clock.instant() < deadline {
            let service = self.service.get_or_insert_with(|| {
                let sleep = Sleep { deadline, must_wait: false, timer: None };
                spawner::spawn(&self.executor, &mut JobSpec::service(), Location::caller(), sleep)
                    .cancel_on_drop()
            });
            let result = ready!(Pin::new(service).poll(cx));
            assert!(result.is_ok(), "`sleep` needs a quantime executor, and its own was dropped");
        }
        self.service = None;
        Poll::Ready(())
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        thread::with_own(&self.shared, self.core, |core| match core {
            Some(core) => core.cancel_timer(self.key),
            None => self.shared.inboxes.tell(self.core, Message::CancelTimer(self.key)),
        });
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}
