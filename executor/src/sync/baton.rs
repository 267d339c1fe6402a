//! Passing a core from thread to thread.
//!
//! Each thread that can hold a core has a baton, whose one word is its [`State`] and names a core.
//! At any moment a core has one *owner*, who alone may touch it.
//!
//! 1. A `Holding` thread owns the core. It passes that on by making itself `Spare`, and another thread
//!    `Holding`.
//! 2. While it runs code that can be preempted, it is `Polling`, and nobody owns the core. The first to
//!    replace that word does: the thread itself, with `Holding`, or the core's monitor, with `Stopped`,
//!    `Blocked` or `Waiting`. The monitor passes the core straight on to a spare thread.
//! 3. A `Stopped` thread sleeps as soon as a signal reaches it or it needs the core. Whoever owns a core
//!    resumes it, by making it `Polling` for that core.
//! 4. A `Blocked` or `Waiting` thread is in a system call. Once it is back, it or the monitor makes it
//!    `Stopped`, and tells the core.
//! 5. A stopped thread may hold a lock, so a monitor sometimes lets it run with no core, as `OnLoan`.
//! 6. An idle owner sleeps as `Parked`. A guest then takes the core by making it `Away`, and gives it
//!    back by making it `Parked` again. If the guest's poll overruns, step 2 makes it `Holding`.
//!
//! For a loan the monitor may also stop the holder, and resume it afterwards. It owns the core meanwhile.
//!
//! Each change that gives a core away is a release, and each that takes one is an acquire. Every method
//! is signal-safe.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

use quantime_policies::Nanos;

use super::atomic_nanos::AtomicNanos;
use super::critical::critical;
use super::samples::Samples;
use crate::sys::{Futex, OsThread};

const STATE_BITS: u32 = 4;

/// Tells a core from those of other executors, whose monitors may still be looking at a baton.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CoreId(u32);

impl CoreId {
    /// The first of `count` new ids in a row.
    pub(crate) fn reserve(count: usize) -> Self {
        // Zero is for batons that are not in use.
        static NEXT: AtomicU32 = AtomicU32::new(1 << STATE_BITS);
        Self(NEXT.fetch_add((count as u32) << STATE_BITS, Relaxed))
    }

    pub(crate) fn nth(self, index: usize) -> Self {
        Self(self.0.wrapping_add((index as u32) << STATE_BITS))
    }

    /// The inverse of [`nth`](Self::nth).
    #[inline]
    pub(crate) fn index_from(self, first: Self) -> usize {
        (self.0.wrapping_sub(first.0) >> STATE_BITS) as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Spare,
    Holding,
    Polling,
    Stopped,
    Blocked,
    /// As `Blocked`, perhaps for a lock that a stopped thread holds.
    Waiting,
    OnLoan,
    /// As `OnLoan`, and the core is stuck until this thread goes on, so it must not wait for the core.
    Excused,
    Parked,
    Away,
    /// As `Away`, and the thread has woken.
    Wanting,
    /// The executor is ending, so the thread will get no core again.
    Released,
}

use State::*;

impl State {
    /// Whether the thread is in the middle of a poll, and has no core.
    pub(crate) fn has_lost_core(self) -> bool {
        matches!(self, Stopped | Blocked | Waiting | OnLoan | Excused)
    }
}

const STATES: [State; 12] = [
    Spare, Holding, Polling, Stopped, Blocked, Waiting, OnLoan, Excused, Parked, Away, Wanting,
    Released,
];

/// Aligned so that no two threads write to one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Baton {
    state: Futex,
    pub(crate) thread: OsThread,
    number: u32,
    is_in_use: AtomicBool,
    /// Whether the thread's poll is to end soon, for another reason than an abort of its task.
    pub(crate) is_cancelled: AtomicBool,
    /// It is set when the thread loses a core, until that core's monitor has seen it.
    pub(crate) is_unwatched: AtomicBool,
    /// Whether its poll has been seen in a call that a signal could make fail, until its core has heard.
    pub(crate) was_in_call: AtomicBool,
    /// Whether any poll of that kind has.
    pub(crate) makes_calls: AtomicBool,
    /// Whether its poll has been seen to spin.
    pub(crate) has_spun: AtomicBool,
    /// Whether it sleeps on its own word, and not for some lock.
    pub(crate) is_asleep: AtomicBool,
    /// Whether the thread is one of tokio's.
    pub(crate) is_guest: AtomicBool,
    /// Whether its poll is the life of a library's thread, for which nobody is to wait.
    pub(crate) is_endless: AtomicBool,
    /// Whether its poll has left calls for the core to make.
    pub(crate) has_deferred: AtomicBool,
    pub(crate) samples: Samples,
    /// The thread that this one is to wake as it stops.
    wakes_next: BatonCell,
    /// When its poll began, if that has lost a core, and when it last ran.
    pub(crate) began: AtomicNanos,
    pub(crate) stopped_at: AtomicNanos,
}

impl Baton {
    #[inline]
    pub(crate) fn load(&self) -> (State, CoreId) {
        let word = self.state.word.load(SeqCst);
        let index = word % (1 << STATE_BITS);
        (STATES.get(index as usize).copied().unwrap_or(Released), CoreId(word - index))
    }

    pub(crate) fn state(&self) -> State {
        self.load().0
    }

    #[inline]
    pub(crate) fn set(&self, state: State, core: CoreId) {
        self.state.word.store(core.0 | state as u32, Release);
    }

    #[inline]
    pub(crate) fn replace(&self, from: State, to: State, core: CoreId) -> bool {
        let [from, to] = [from, to].map(|state| core.0 | state as u32);
        self.state.word.compare_exchange(from, to, SeqCst, Acquire).is_ok()
    }

    fn sleep_while(&self, state: State, core: CoreId) {
        // A signal's handler may sleep inside this sleep.
        let was_asleep = self.is_asleep.swap(true, Relaxed);
        self.thread.sleep_politely(|| self.state.wait(core.0 | state as u32, None));
        self.is_asleep.store(was_asleep, SeqCst);
    }

    // What the thread itself does.

    /// Step 1. Sleeps until it is given a core, or is released.
    pub(crate) fn wait_as_spare(&self) -> Option<CoreId> {
        loop {
            match self.load() {
                (Spare, core) => self.sleep_while(Spare, core),
                (state, core) => return (state == Holding).then_some(core),
            }
        }
    }

    /// Step 2. Takes back the core, which is `likely` the same as before, unless the thread has lost it.
    #[inline]
    pub(crate) fn try_hold(&self, likely: CoreId) -> Option<CoreId> {
        if self.replace(Polling, Holding, likely) {
            return Some(likely);
        }
        let (_, core) = self.load();
        self.replace(Polling, Holding, core).then_some(core)
    }

    /// Steps 3 and 4. Sleeps for as long as the thread is stopped. If it was in a system call, it first
    /// tells its core, with `unblocked`.
    pub(crate) fn sleep_if_stopped(&self, unblocked: impl Fn(CoreId)) {
        loop {
            match self.load() {
                (Stopped, core) => {
                    self.wake_next();
                    self.sleep_while(Stopped, core);
                }
                (state @ (Blocked | Waiting), core) => critical(|| {
                    if self.replace(state, Stopped, core) {
                        unblocked(core);
                    }
                }),
                _ => return,
            }
        }
    }

    /// Sleeps until it owns a core. It gives up if it is released, or if it is excused and `may_give_up`.
    pub(crate) fn hold(&self, may_give_up: bool, unblocked: impl Fn(CoreId)) -> Option<CoreId> {
        loop {
            // It will let go of no lock until it has a core.
            self.samples.set_waiting(true);
            self.sleep_if_stopped(&unblocked);
            self.samples.set_waiting(false);
            match self.load() {
                (Polling, core) if self.replace(Polling, Holding, core) => return Some(core),
                (Released, _) => return None,
                (Excused, _) if may_give_up => return None,
                (state @ (OnLoan | Excused), core) => _ = self.replace(state, Stopped, core),
                _ => {}
            }
        }
    }

    /// Step 6. Takes back the `core` after being `Parked`, and waits for any guest to leave it.
    pub(crate) fn unpark(&self, core: CoreId) {
        while !self.replace(Parked, Holding, core) && self.state() != Holding {
            self.replace(Away, Wanting, core);
            self.sleep_while(Wanting, core);
        }
    }

    // What other threads do.

    /// Gives the thread a new `state`, and wakes it.
    pub(crate) fn pass(&self, state: State, core: CoreId) {
        // A swap, since loom does not order a plain store against another thread's `replace`.
        self.state.word.swap(core.0 | state as u32, Release);
        self.state.wake();
    }

    pub(crate) fn wake(&self) {
        self.state.wake();
    }

    /// Signals this thread, which is `Stopped` and waits for the caller's CPU, and has it wake `next`.
    ///
    /// If both were ready to run at once, the kernel would come to owe one of them time, and would later
    /// pay that ahead of tokio's threads and the monitor. The wake is lost if the signal is masked, or this
    /// thread is resumed first, so the monitor wakes any holder that it finds asleep.
    pub(crate) fn stop_for(&self, next: &'static Self) {
        self.wake_next();
        self.wakes_next.set(Some(next));
        if !self.interrupt() {
            self.wake_next();
        }
    }

    /// Signals this thread, which waits for the caller's CPU. Returns `false` if the signal must come later.
    pub(crate) fn interrupt(&self) -> bool {
        let is_sent = !self.makes_calls.load(Relaxed) && self.thread.interrupt();
        (!is_sent).then(|| self.thread.interrupt_when_computing());
        is_sent
    }

    fn wake_next(&self) {
        self.wakes_next.take().map(Self::wake);
    }

    /// Step 6. Gives back the `core` that a guest took from this thread.
    pub(crate) fn give_back(&self, core: CoreId) {
        if !self.replace(Away, Parked, core) {
            self.pass(Parked, core);
        }
    }

    /// It is zero where the system does not say.
    pub(crate) fn cpu_time(&self) -> Nanos {
        self.thread.cpu_time().unwrap_or_default().into()
    }
}

const CHUNK: usize = 32;
const MOST_CHUNKS: usize = 4_096;

/// Batons are reused and never freed, so a monitor reaches any of them with no lock.
static BATONS: [OnceLock<[Baton; CHUNK]>; MOST_CHUNKS] = [const { OnceLock::new() }; MOST_CHUNKS];

/// Every baton of the process, in use or not.
pub(crate) fn all() -> impl Iterator<Item = &'static Baton> {
    BATONS.iter().map_while(OnceLock::get).flatten()
}

/// The stopped polls of every executor, since a lock is the whole process's.
pub(crate) fn stopped() -> impl Iterator<Item = &'static Baton> {
    all().filter(|baton| baton.state() == Stopped)
}

pub(crate) fn any_stopped() -> bool {
    stopped().next().is_some()
}

/// The right to use a baton. Dropping it frees the baton for another thread.
pub(crate) struct OwnBaton(&'static Baton);

impl OwnBaton {
    pub(crate) fn new() -> Self {
        let chunks = BATONS.iter().enumerate().map(|(chunk, batons)| {
            let new =
                |index: usize| Baton { number: (chunk * CHUNK + index) as u32, ..Baton::default() };
            batons.get_or_init(|| std::array::from_fn(new))
        });
        let free = chunks.flatten().find(|baton| !baton.is_in_use.swap(true, Acquire));
        Self(free.expect("a process has fewer threads than there are batons"))
    }

    pub(crate) fn get(&self) -> &'static Baton {
        self.0
    }
}

impl Drop for OwnBaton {
    fn drop(&mut self) {
        self.0.set(Spare, CoreId(0));
        self.0.is_guest.store(false, Relaxed);
        self.0.is_in_use.store(false, Release);
    }
}

/// An `Option<&'static Baton>` that threads share.
#[derive(Default)]
pub(crate) struct BatonCell(AtomicU32);

impl BatonCell {
    #[inline]
    pub(crate) fn get(&self) -> Option<&'static Baton> {
        Self::find(self.0.load(SeqCst))
    }

    fn take(&self) -> Option<&'static Baton> {
        self.get().and_then(|_| Self::find(self.0.swap(0, SeqCst)))
    }

    #[inline]
    fn find(word: u32) -> Option<&'static Baton> {
        let number = word.checked_sub(1)? as usize;
        BATONS[number / CHUNK].get().map(|batons| &batons[number % CHUNK])
    }

    #[inline]
    pub(crate) fn set(&self, baton: Option<&'static Baton>) {
        self.0.store(baton.map_or(0, |baton| baton.number + 1), SeqCst);
    }
}
