//! Where a worker sleeps while a carrier has its core.
//!
//! A notification or, if tokio is inside, a ready socket wakes the worker. The kernel usually lets it
//! run at once, but may keep it waiting for milliseconds. So on each tick the carrier's signal
//! handler asks the poller too, and gives the core up if the worker is due.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Wake;
use std::time::Duration;

use super::sys::{Futex, IoWatch, Thread};

pub(crate) struct Poller {
    /// The word is 1 from a `notify` until the next `reset`.
    notified: Futex,
    io: Option<IoWatch>,
    worker: Thread,
}

impl Poller {
    /// For the calling thread. `epoll` is the descriptor that tells of its I/O.
    pub(crate) fn new(epoll: Option<i32>) -> Self {
        let io = epoll.and_then(IoWatch::new);
        Self { notified: Futex::default(), io, worker: Thread::current() }
    }

    pub(super) fn sees_io(&self) -> bool {
        self.io.is_some()
    }

    /// Forgets earlier notifications. Call it before giving a carrier the baton.
    pub(crate) fn reset(&self) {
        self.notified.word.swap(0, SeqCst);
    }

    /// Sleeps for at most `timeout`, and may return early. Returns whether the worker has been
    /// notified or, if it `wants_io`, has I/O to serve.
    pub(super) fn wait(&self, wants_io: bool, timeout: Duration) -> bool {
        match &self.io {
            _ if self.is_notified() => {}
            Some(io) if io.wait(wants_io, timeout) => return true,
            Some(_) => {}
            None => self.notified.wait(0, timeout),
        }
        self.is_notified()
    }

    // The rest is signal-safe.

    pub(crate) fn notify(&self) {
        if self.notified.word.swap(1, SeqCst) == 0 {
            self.io.as_ref().map_or_else(|| self.notified.wake_all(), IoWatch::interrupt);
        }
    }

    fn is_notified(&self) -> bool {
        self.notified.word.load(SeqCst) == 1
    }

    /// Whether the worker has something to do.
    pub(super) fn is_due(&self) -> bool {
        self.is_notified() || self.io.as_ref().is_some_and(IoWatch::is_ready)
    }

    pub(super) fn worker_cpu_time(&self) -> Option<Duration> {
        self.worker.cpu_time()
    }
}

impl Wake for Poller {
    fn wake(self: Arc<Self>) {
        self.notify();
    }
}
