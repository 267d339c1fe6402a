//! A queue from any thread to one worker, with parking and closing.
//!
//! No message is left waiting while the worker sleeps:
//!
//! 1. A sender pushes its message, and then sets `PENDING`.
//! 2. The worker takes the lock, sets `PARKED`, and sleeps only if `PENDING` was clear.
//! 3. Both are read-modify-writes of one word, so whichever comes second sees the other. A sender
//!    that sees `PARKED` takes the lock, which waits until the worker is asleep, and wakes it.
//!
//! No message is lost when the inbox closes:
//!
//! 4. `try_send` counts itself in the same word, unless `CLOSED` is set, before it pushes.
//! 5. `close` sets `CLOSED`, waits until that count is zero, and then empties the queue.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;
use std::time::Duration;

use super::critical::critical;
use super::primitives::{AtomicUsize, Condvar, Mutex, SegQueue, yield_now};

/// A message may be queued. While clear, every finished send has been received
/// or is about to be, by a `receive` in progress.
const PENDING: usize = 1;
/// The receiver holds the lock, waits on the condition variable, or has left a waker.
/// While clear, it will look at `PENDING` again before it sleeps, so a sender needs no lock.
const PARKED: usize = 1 << 1;
/// No further `try_send` succeeds.
const CLOSED: usize = 1 << 2;
/// `nudge` was called since the last `receive`. Never set without `PENDING`.
const NUDGED: usize = 1 << 3;
/// The bits from here up count the `try_send` calls that may yet push.
const SENDER: usize = 1 << 4;

/// Bounds the time for which a flood of messages keeps the core from its jobs.
const BATCH: usize = 256;

/// Every change to `state` is a read-modify-write. So the changes are totally
/// ordered, and of a sender and a receiver that race, one sees the other.
pub(crate) struct Inbox<T> {
    state: AtomicUsize,
    queue: SegQueue<T>,
    /// The waker of a receiver that sleeps in another runtime.
    lock: Mutex<Option<Waker>>,
    unparked: Condvar,
}

impl<T> Inbox<T> {
    pub(crate) fn new() -> Self {
        Self {
            state: AtomicUsize::new(0),
            queue: SegQueue::new(),
            lock: Mutex::default(),
            unparked: Condvar::default(),
        }
    }

    /// Sends a message that the receiver will wait for, even after closing.
    pub(crate) fn send(&self, message: T) {
        critical(|| {
            self.queue.push(message);
            self.raise(PENDING);
        });
    }

    /// Sends a signal with no content. Any number of them count as one, and take no memory.
    pub(crate) fn nudge(&self) {
        critical(|| self.raise(PENDING | NUDGED));
    }

    fn raise(&self, flags: usize) {
        // Release: a receiver that clears these flags must see what was done before.
        let before = self.state.fetch_or(flags, Release);
        if before & (PARKED | PENDING) == PARKED {
            // Taking the lock waits until the receiver is really asleep.
            let waker = self.lock.lock().take();
            match waker {
                Some(waker) => waker.wake(),
                None => _ = self.unparked.notify_one(),
            }
        }
    }

    /// Sends a message, or gives it back if the inbox is closed.
    pub(crate) fn try_send(&self, message: T) -> Result<(), T> {
        let enter = |state: usize| (state & CLOSED == 0).then_some(state + SENDER);
        if self.state.fetch_update(Relaxed, Relaxed, enter).is_err() {
            return Err(message);
        }
        self.send(message);
        // This continues the release in `send`, so `close` finds the message once it sees no sender.
        self.state.fetch_sub(SENDER, Relaxed);
        Ok(())
    }

    /// Whether [`receive`](Self::receive) may find something. It is one plain load.
    #[inline]
    pub(crate) fn is_pending(&self) -> bool {
        self.state.load(Relaxed) & PENDING != 0
    }

    /// Handles a batch of messages, and says whether there was a nudge.
    ///
    /// If more messages may remain, the inbox stays pending.
    pub(crate) fn receive(&self, mut handle: impl FnMut(T)) -> bool {
        let nudged = self.state.fetch_and(!(PENDING | NUDGED), Acquire) & NUDGED != 0;
        for _ in 0..BATCH {
            let Some(message) = self.queue.pop() else { return nudged };
            handle(message);
        }
        self.state.fetch_or(PENDING, Relaxed);
        nudged
    }

    /// Sleeps until a message is pending or `timeout` has passed. It may return early.
    pub(crate) fn park(&self, timeout: Option<Duration>) {
        let mut guard = self.lock.lock();
        if self.state.fetch_or(PARKED, Relaxed) & PENDING == 0 {
            match timeout {
                Some(timeout) => _ = self.unparked.wait_for(&mut guard, timeout),
                None => self.unparked.wait(&mut guard),
            }
        }
        self.state.fetch_and(!PARKED, Relaxed);
    }

    /// Has the next message call `waker`, unless one is pending already. Says whether it will.
    ///
    /// Either way, [`unwatch`](Self::unwatch) must come before the next `watch` or `park`.
    pub(crate) fn watch(&self, waker: &Waker) -> bool {
        let mut guard = self.lock.lock();
        *guard = Some(waker.clone());
        self.state.fetch_or(PARKED, Relaxed) & PENDING == 0
    }

    /// Ends a [`watch`](Self::watch), if there is one.
    pub(crate) fn unwatch(&self) {
        self.state.fetch_and(!PARKED, Relaxed);
        let _waker = self.lock.lock().take();
    }

    /// Refuses further `try_send` calls, and handles every message that one accepted.
    pub(crate) fn close(&self, mut handle: impl FnMut(T)) {
        while self.state.fetch_or(CLOSED, Acquire) >= SENDER {
            yield_now();
        }
        while let Some(message) = self.queue.pop() {
            handle(message);
        }
    }
}
