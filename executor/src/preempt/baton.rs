//! Passing one core between a worker and a carrier.
//!
//! One word holds the status of the carrier's poll.
//!
//! 1. The worker sets `Running`, wakes the carrier, and sleeps for as long as the word stays so.
//! 2. At the end of a slice the carrier's signal handler sets `Parked`, wakes the worker, and sleeps
//!    for as long as the word stays so. Each side checks the word inside the futex call, so no
//!    wake is lost.
//! 3. If the poll was in a blocking call, the handler sets `Blocked` instead, and returns to that
//!    call. The carrier parks itself once it has used the CPU again. The worker also sets `Blocked`
//!    if no answer comes, as when the signal is masked or the system has none.
//! 4. When the poll ends, the carrier swaps in `Done`. If it replaces `Running`, the worker is
//!    waiting and will see that. Otherwise the carrier must wake the task.
//! 5. A parked carrier may hold a lock that others need, so it never sleeps for good. It runs a
//!    slice without the baton if the worker has stopped, and now and then in any case.
//!
//! Only the worker leaves `Parked` for `Running`, and only the carrier sets `Parked` or `Done`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use quantime_policies::Nanos;

#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
use crate::sync::Futex;
#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
use crate::sys::futex::Futex;

/// How long past the end of a slice the worker waits for the carrier's answer. A timeout that is shorter
/// than the kernel's tick would reprogram the hardware timer, which is slow in a virtual machine.
const GRACE: Duration = Duration::from_millis(4);
/// The longest of any one sleep. It only bounds the argument of the call.
const LONG: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Done,
    Running,
    Parked,
    Blocked,
}

#[derive(Default)]
pub(crate) struct Baton {
    futex: Futex,
    /// The length of the next slice, in nanoseconds.
    slice: AtomicU64,
    /// The CPU time that the carrier's polls have used, as of its last change of status.
    cpu: AtomicU64,
    /// The worker has ended, so the carrier runs on without parking.
    is_released: AtomicBool,
}

impl Baton {
    pub(crate) fn status(&self) -> Status {
        [Status::Done, Status::Running, Status::Parked, Status::Blocked]
            [self.futex.word.load(SeqCst) as usize % 4]
    }

    fn replace(&self, from: Status, to: Status) -> bool {
        self.futex.word.compare_exchange(from as u32, to as u32, SeqCst, Acquire).is_ok()
    }

    // The worker's side.

    /// Gives the baton for a new poll, which the caller must then send to the carrier.
    pub(crate) fn begin(&self, slice: Nanos) {
        self.slice.store(slice.get(), Relaxed);
        self.futex.word.store(Status::Running as u32, SeqCst);
    }

    /// Gives the baton for another slice, if the carrier is parked.
    pub(crate) fn resume(&self, slice: Nanos) {
        self.slice.store(slice.get(), Relaxed);
        if self.replace(Status::Parked, Status::Running) {
            self.futex.wake_all();
        }
    }

    /// Sleeps until the carrier gives the baton back, or is overdue. It never gives `Running`.
    pub(crate) fn wait(&self) -> Status {
        let deadline = Instant::now() + self.slice() + GRACE;
        loop {
            match (self.status(), deadline.checked_duration_since(Instant::now())) {
                (Status::Running, Some(left)) => self.futex.wait(Status::Running as u32, left),
                // loom's models have no time.
                (Status::Running, None) if cfg!(quantime_loom) => {
                    self.futex.wait(Status::Running as u32, LONG)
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
        self.resume(Nanos::ZERO);
    }

    pub(crate) fn cpu(&self) -> Nanos {
        Nanos::new(self.cpu.load(Relaxed))
    }

    // The carrier's side. None of it allocates or takes a lock, where there are signals.

    pub(crate) fn slice(&self) -> Duration {
        Duration::from_nanos(self.slice.load(Relaxed))
    }

    pub(crate) fn set_cpu(&self, cpu: Duration) {
        self.cpu.store(Nanos::from(cpu).get(), Relaxed);
    }

    /// Gives the baton back as `Blocked`, if the carrier has it. Otherwise it only records that status.
    #[cfg(any(
        all(target_os = "linux", not(quantime_portable), not(quantime_loom)),
        all(test, quantime_loom)
    ))]
    pub(crate) fn block(&self) {
        self.hand_back(Status::Blocked);
    }

    /// Ends the poll. Returns whether the worker was waiting for it.
    pub(crate) fn finish(&self) -> bool {
        self.hand_back(Status::Done)
    }

    fn hand_back(&self, status: Status) -> bool {
        let before = self.futex.word.swap(status as u32, SeqCst);
        self.futex.wake_all();
        before == Status::Running as u32
    }

    /// Gives the baton back, and sleeps until it comes again. Every `period` it asks
    /// `must_run_anyway`, and returns without the baton if so.
    #[cfg(any(
        all(target_os = "linux", not(quantime_portable), not(quantime_loom)),
        all(test, quantime_loom)
    ))]
    pub(crate) fn park(&self, period: Duration, mut must_run_anyway: impl FnMut() -> bool) {
        self.hand_back(Status::Parked);
        while self.status() == Status::Parked && !self.is_released() && !must_run_anyway() {
            self.futex.wait(Status::Parked as u32, period);
        }
    }

    #[cfg(any(
        all(target_os = "linux", not(quantime_portable), not(quantime_loom)),
        all(test, quantime_loom)
    ))]
    pub(crate) fn is_released(&self) -> bool {
        self.is_released.load(SeqCst)
    }
}
