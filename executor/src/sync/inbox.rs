//! A queue from any thread to one core, with parking and closing.
//!
//! No message is left waiting while the core sleeps:
//!
//! 1. A sender pushes its message, and then sets `PENDING`.
//! 2. The core sets `PARKED`, and sleeps only if `PENDING` was clear.
//! 3. Both are read-modify-writes of one word, so whichever comes second sees the other. A sender
//!    that sees `PARKED` wakes the core, which sleeps on that word as a futex.
//!
//! No message is lost when the inbox closes:
//!
//! 4. `try_send` counts itself in the same word, unless `CLOSED` is set, before it pushes.
//! 5. `close` sets `CLOSED`, waits until that count is zero, and then empties the queue.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::task::Waker;
use std::time::Duration;

use super::critical::critical;
use crate::primitives::{SegQueue, yield_now};
use crate::sys::Futex;

/// A message may be queued. While clear, every finished send has been received or is about to be,
/// by a `receive` in progress, unless it was quiet.
const PENDING: u32 = 1;
/// A message may be queued for which nobody was woken.
const QUIET: u32 = 1 << 1;
/// The receiver sleeps, or is about to. While clear, it will look at `PENDING` before it does.
const PARKED: u32 = 1 << 2;
/// No further `try_send` succeeds.
const CLOSED: u32 = 1 << 3;
/// The receiver's present or next sleep is to end, although there is no message.
const UNPARKED: u32 = 1 << 6;
/// The bits from here up count the `try_send` calls that may yet push.
const SENDER: u32 = 1 << 7;

/// Bounds the time for which a flood of messages keeps the core from its jobs.
const BATCH: usize = 256;

/// Signals with no content. Any number of one kind count as one, and take no memory.
#[derive(Clone, Copy)]
pub(crate) struct Nudges(u32);

impl Nudges {
    /// It only makes the core look around.
    pub(crate) const NONE: Self = Self(0);
    /// The `block_on` future has been woken.
    pub(crate) const ROOT: Self = Self(1 << 4);
    /// A poll is back from a blocking call.
    pub(crate) const UNBLOCKED: Self = Self(1 << 5);

    pub(crate) fn contains(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// Every change to the word of `state` is a read-modify-write. So the changes are totally
/// ordered, and of a sender and a receiver that race, one sees the other.
pub(crate) struct Inbox<T> {
    state: Futex,
    queue: SegQueue<T>,
    /// It is called when the inbox becomes pending.
    doorbell: Waker,
}

impl<T> Inbox<T> {
    pub(crate) fn new(doorbell: Waker) -> Self {
        Self { state: Futex::default(), queue: SegQueue::new(), doorbell }
    }

    /// Sends a message that the receiver will wait for, even after closing.
    pub(crate) fn send(&self, message: T) {
        critical(|| {
            self.queue.push(message);
            self.nudge(Nudges::NONE);
        });
    }

    /// It is signal-safe, if the doorbell is.
    pub(crate) fn nudge(&self, nudges: Nudges) {
        critical(|| {
            // Release: a receiver that clears these flags must see what was done before.
            match self.state.word.fetch_or(PENDING | nudges.0, Release) & (PARKED | PENDING) {
                PARKED => {
                    self.doorbell.wake_by_ref();
                    self.state.wake();
                }
                0 => self.doorbell.wake_by_ref(),
                _ => {}
            }
        });
    }

    /// Makes the inbox pending, and wakes nobody. The caller must see that somebody looks.
    pub(crate) fn nudge_quietly(&self) {
        // SeqCst: of this and a monitor that goes to sleep, one must see the other.
        self.state.word.fetch_or(QUIET, SeqCst);
    }

    /// Sends a message, or gives it back if the inbox is closed.
    pub(crate) fn try_send(&self, message: T) -> Result<(), T> {
        self.unless_closed(message, |message| self.send(message))
    }

    /// As `try_send`, but it wakes nobody. The caller must see that somebody looks.
    #[cfg(feature = "tower")]
    pub(crate) fn try_send_quietly(&self, message: T) -> Result<(), T> {
        self.unless_closed(message, |message| {
            self.queue.push(message);
            self.nudge_quietly();
        })
    }

    #[inline]
    fn unless_closed(&self, message: T, send: impl FnOnce(T)) -> Result<(), T> {
        let enter = |state: u32| (state & CLOSED == 0).then_some(state + SENDER);
        critical(|| {
            if self.state.word.fetch_update(Relaxed, Relaxed, enter).is_err() {
                return Err(message);
            }
            send(message);
            // This continues the release in `send`, so `close` finds the message once it sees no sender.
            self.state.word.fetch_sub(SENDER, Relaxed);
            Ok(())
        })
    }

    /// Whether [`receive`](Self::receive) may find something. It is one plain load.
    #[inline]
    pub(crate) fn is_pending(&self) -> bool {
        self.state.word.load(Relaxed) & (PENDING | QUIET) != 0
    }

    /// Handles a batch of messages, and gives the nudges that have come.
    ///
    /// If more messages may remain, the inbox stays pending.
    pub(crate) fn receive(&self, mut handle: impl FnMut(T)) -> Nudges {
        let flags = PENDING | QUIET | Nudges::ROOT.0 | Nudges::UNBLOCKED.0;
        let nudges = Nudges(self.state.word.fetch_and(!flags, Acquire));
        for _ in 0..BATCH {
            let Some(message) = self.queue.pop() else { return nudges };
            handle(message);
        }
        self.state.word.fetch_or(QUIET, Relaxed);
        nudges
    }

    /// Sleeps until a message is pending or `timeout` has passed. It may return early.
    pub(crate) fn park(&self, timeout: Option<Duration>) {
        let before = self.state.word.fetch_or(PARKED, Relaxed);
        if before & (PENDING | QUIET | UNPARKED) == 0 && timeout != Some(Duration::ZERO) {
            self.state.wait(before | PARKED, timeout);
        }
        self.state.word.fetch_and(!(PARKED | UNPARKED), Relaxed);
    }

    /// Ends a `park`, and leaves no message that would stop the next poll. It is signal-safe.
    pub(crate) fn unpark(&self) {
        if self.state.word.fetch_or(UNPARKED, Relaxed) & PARKED != 0 {
            self.state.wake();
        }
    }

    /// Refuses further `try_send` calls, and handles every message that one accepted.
    pub(crate) fn close(&self, mut handle: impl FnMut(T)) {
        while self.state.word.fetch_or(CLOSED, Acquire) >= SENDER {
            yield_now();
        }
        while let Some(message) = self.queue.pop() {
            handle(message);
        }
    }
}
