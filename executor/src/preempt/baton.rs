//! Passing one core between a worker and a carrier.
//!
//! One word holds the status of the carrier's poll.
//!
//! 1. The worker resets its poller, sets `Running`, wakes the carrier, and sleeps on the poller.
//! 2. On a tick at which the slice is over or the worker is due, the carrier's signal handler sets
//!    `Parked`, notifies the poller, and sleeps for as long as the word stays so. Each side checks
//!    its word inside the futex call, so no wake is lost.
//! 3. If the worker wakes first, it sets `Revoked` and goes on. The carrier parks at its next tick,
//!    unless the worker has set `Running` again by then. So serving a cheap request needs no signal.
//! 4. If the poll was in a blocking call, the handler sets `Blocked` instead, and returns to that
//!    call. The carrier parks itself once it has used the CPU again. The worker also sets `Blocked`
//!    if no answer comes, as when the signal is masked or the system has none.
//! 5. When the poll ends, the carrier swaps in `Done`. If it replaces `Running`, the worker is
//!    waiting and will see that. Otherwise the carrier must wake the task.
//! 6. A parked carrier may hold a lock that others need, so it never sleeps for good. It runs a
//!    tick without the baton if the worker has stopped, and now and then in any case.
//!
//! Only a worker sets `Running` or `Revoked`, and only the carrier sets `Parked` or `Done`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use quantime_policies::Nanos;

use super::poller::Poller;
use super::slices::Slice;
use super::sys::Futex;

/// How long past the end of a slice the worker waits for the carrier's answer. A timeout that is shorter
/// than the kernel's tick would reprogram the hardware timer, which is slow in a virtual machine.
const GRACE: Duration = Duration::from_millis(4);
/// It waits that long up to this many times for a carrier that is runnable, which may have masked the signal.
const MOST_GRACES: u32 = 25;

/// The poller of each worker that has lent its core, by index.
pub(super) type Pollers = Arc<[OnceLock<Arc<Poller>>]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Done,
    Running,
    Revoked,
    Parked,
    Blocked,
}

pub(crate) struct Baton {
    futex: Futex,
    pollers: Pollers,
    /// The worker that last gave the baton.
    worker: AtomicUsize,
    origin: Instant,
    /// The time between ticks, and the time after `origin` from which one ends the slice, in nanoseconds.
    tick: AtomicU64,
    due_at: AtomicU64,
    /// The executor has ended, so the carrier runs on without parking.
    is_released: AtomicBool,
}

impl Baton {
    pub(crate) fn new(pollers: Pollers, origin: Instant) -> Self {
        Self {
            futex: Futex::default(),
            pollers,
            worker: AtomicUsize::new(0),
            origin,
            tick: AtomicU64::new(0),
            due_at: AtomicU64::new(0),
            is_released: AtomicBool::new(false),
        }
    }

    pub(crate) fn status(&self) -> Status {
        decode(self.futex.word.load(SeqCst))
    }

    fn replace(&self, from: Status, to: Status) -> bool {
        self.futex.word.compare_exchange(from as u32, to as u32, SeqCst, Acquire).is_ok()
    }

    pub(super) fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    // The worker's side.

    /// Says who gives the baton next, and for what slice.
    pub(crate) fn prepare(&self, worker: usize, slice: Slice) {
        self.tick.store(slice.tick.get(), Relaxed);
        let length = slice.length.get().saturating_sub(slice.tick.get() / 2);
        self.due_at.store(Nanos::from(self.now()).get() + length, Relaxed);
        self.worker.store(worker, SeqCst);
    }

    /// Gives the baton for a new poll, which the caller must then send to the carrier.
    pub(crate) fn begin(&self) {
        self.futex.word.store(Status::Running as u32, SeqCst);
    }

    /// Gives the baton for another slice, unless the poll is blocked or done. Returns whether it had
    /// to wake the carrier.
    pub(crate) fn resume(&self) -> bool {
        // In this order, since the carrier may go from the first to the second meanwhile.
        let was_parked = !self.replace(Status::Revoked, Status::Running)
            && self.replace(Status::Parked, Status::Running);
        if was_parked {
            self.futex.wake_all();
        }
        was_parked
    }

    /// Sleeps until the worker has the baton back. It never gives `Running`. If the carrier is overdue,
    /// it asks whether that `will_answer` once the system lets it run.
    pub(crate) fn wait(
        &self,
        poller: &Poller,
        slice: Slice,
        will_answer: impl Fn() -> bool,
    ) -> Status {
        let mut graces = 1;
        let mut deadline = self.now() + (slice.length + slice.tick).into() + GRACE;
        loop {
            match (self.status(), deadline.checked_sub(self.now())) {
                (Status::Running, Some(left)) if poller.wait(slice.is_revocable, left) => {
                    self.replace(Status::Running, Status::Revoked);
                }
                (Status::Running, Some(_)) => {}
                (Status::Running, None) if graces < MOST_GRACES && will_answer() => {
                    graces += 1;
                    deadline = self.now() + GRACE;
                }
                (Status::Running, None) => _ = self.give_up(),
                (status, _) => return status,
            }
        }
    }

    /// Stops waiting for the carrier. Returns `false` if that has answered after all.
    pub(crate) fn give_up(&self) -> bool {
        self.replace(Status::Running, Status::Blocked)
    }

    /// Lets the carrier run its poll to the end.
    pub(crate) fn release(&self) {
        self.is_released.store(true, SeqCst);
        self.resume();
    }

    // The carrier's side. All of it is signal-safe, where there are signals.

    pub(super) fn poller(&self) -> Option<&Poller> {
        self.pollers.get(self.worker.load(SeqCst))?.get().map(Arc::as_ref)
    }

    pub(super) fn tick(&self) -> Duration {
        Duration::from_nanos(self.tick.load(Relaxed))
    }

    /// Whether the carrier has the baton, and may keep it for another tick.
    pub(super) fn may_go_on(&self) -> bool {
        self.status() == Status::Running
            && self.now() < Duration::from_nanos(self.due_at.load(Relaxed))
            && !self.poller().is_some_and(Poller::is_due)
    }

    /// Gives the baton back as `Blocked`, if the carrier has it. Otherwise it only records that status.
    pub(crate) fn block(&self) {
        self.hand_back(Status::Blocked);
    }

    /// Ends the poll. Returns whether the worker was waiting for it.
    pub(crate) fn finish(&self) -> bool {
        self.hand_back(Status::Done)
    }

    fn hand_back(&self, status: Status) -> bool {
        let was_awaited = decode(self.futex.word.swap(status as u32, SeqCst)) == Status::Running;
        if let Some(poller) = self.poller().filter(|_| was_awaited) {
            poller.notify();
        }
        was_awaited
    }

    /// Gives the baton back, and sleeps until it comes again. Before each sleep it asks `how_long`,
    /// and returns without the baton if the answer is `None`.
    pub(crate) fn park(&self, mut how_long: impl FnMut() -> Option<Duration>) {
        self.hand_back(Status::Parked);
        while self.status() == Status::Parked
            && !self.is_released()
            && let Some(timeout) = how_long()
        {
            self.futex.wait(Status::Parked as u32, timeout);
        }
    }

    pub(super) fn is_released(&self) -> bool {
        self.is_released.load(SeqCst)
    }
}

fn decode(word: u32) -> Status {
    let all = [Status::Running, Status::Revoked, Status::Parked, Status::Blocked];
    all.into_iter().find(|&status| status as u32 == word).unwrap_or(Status::Done)
}
