//! Sharing a thread between a worker's run loop and tokio's current-thread runtime.
//!
//! 1. The run loop is normally polled by a tokio task, the *driver task*. As a task it queues behind
//!    the tasks that I/O has just woken, and they can wake it without a system call.
//! 2. The `block_on` future may borrow, so only tokio's own root future can poll it. When that is
//!    next, the driver task wakes the root, and the root runs the loop until the loop next stops.
//!    `root` holds the root's waker while the driver task owns the loop, and is empty otherwise.
//! 3. Every 50 µs, or when tokio's budget is spent, the loop yields to the driver: it defers the
//!    task's waker, which tokio calls once it has polled its sockets and timers.
//! 4. An idle loop leaves the task's waker with the inbox, for other threads, and sets `is_asleep`,
//!    for this one. Any change to the scheduler then calls `notify`, so no wake is missed.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Waker;

use quantime_policies::Nanos;
use tokio::task::coop::has_budget_remaining;

use super::deferral::Marker;
use super::stop::Stop;

/// How often the loop yields to the driver. A yield with nothing to do takes about a hundredth of this.
const YIELD_EVERY: Nanos = Nanos::from_micros(50);
/// If tokio keeps the thread for 300 µs, the loop then runs for 300 µs, so that a flood of
/// connections cannot shut our tasks out. That interval is at most this.
const LONGEST_INTERVAL: Nanos = Nanos::from_micros(1_000);

pub(crate) struct Driver {
    /// Whether polls draw on tokio's budget, which all of our tasks share.
    has_budget: Cell<bool>,
    due_at: Cell<Nanos>,
    marker: Marker,
    /// Whatever is being polled now is a task of tokio's.
    tokio_has_thread: Cell<bool>,
    /// How often the loop has taken the thread back. It wraps.
    resumptions: Cell<u8>,
    /// The loop stopped because it was idle, and has not run since.
    is_idle: Cell<bool>,
    /// The loop is idle, and nothing has woken the driver task.
    is_asleep: Cell<bool>,
    /// The time that inline polls have taken since the loop went idle.
    inline_time: Cell<Nanos>,
    task: OnceCell<Waker>,
    root: Cell<Option<Waker>>,
    /// Tasks of tokio's that are to be woken once it has the thread.
    held_wakes: RefCell<Vec<Waker>>,
    /// A panic of the policy or of a callback, on its way to the root.
    panic: Cell<Option<Box<dyn Any + Send>>>,
}

impl Driver {
    /// How long a task of tokio's runs before `checkpoint` makes it give way.
    pub(crate) const TOKIO_SLICE: Nanos = Nanos::from_micros(100);

    pub(crate) fn new() -> Self {
        Self {
            has_budget: Cell::new(false),
            due_at: Cell::new(Nanos::MAX),
            marker: Marker::default(),
            tokio_has_thread: Cell::new(false),
            resumptions: Cell::new(0),
            is_idle: Cell::new(false),
            is_asleep: Cell::new(false),
            inline_time: Cell::default(),
            task: OnceCell::new(),
            root: Cell::new(None),
            held_wakes: RefCell::default(),
            panic: Cell::new(None),
        }
    }

    pub(crate) fn marker(&self) -> &Marker {
        &self.marker
    }

    /// When the loop must next yield to the driver.
    #[inline]
    pub(crate) fn due_at(&self) -> Nanos {
        self.due_at.get()
    }

    /// It does nothing for a worker without tokio, where nothing would ever reset the time.
    pub(crate) fn set_due_now(&self) {
        if self.has_budget.get() {
            self.due_at.set(Nanos::ZERO);
        }
    }

    #[inline]
    pub(crate) fn is_out_of_budget(&self) -> bool {
        self.has_budget.get() && !has_budget_remaining()
    }

    /// Whether the poll may have left a waker on tokio's deferred list, as its `yield_now` does. The
    /// check is skipped unless `matters()`.
    #[inline]
    pub(crate) fn may_have_deferred(&self, matters: impl FnOnce() -> bool) -> bool {
        self.has_budget.get() && matters() && self.marker.mark()
    }

    /// Wakes the loop if it sleeps. Call it when something on this thread has made work.
    #[inline]
    pub(crate) fn notify(&self) {
        if self.is_asleep.get() {
            self.wake_task();
        }
    }

    #[inline(never)]
    fn wake_task(&self) {
        self.is_asleep.set(false);
        if let Some(task) = self.task.get() {
            task.wake_by_ref();
        }
    }

    pub(crate) fn is_asleep(&self) -> bool {
        self.is_asleep.get()
    }

    #[cfg(feature = "tower")]
    pub(crate) fn tokio_has_thread(&self) -> bool {
        self.tokio_has_thread.get()
    }

    /// Wakes a `task` of this thread's runtime, no later than when that can next be polled.
    #[cfg(feature = "tower")]
    pub(crate) fn hold_wake(&self, task: &Waker) {
        if self.tokio_has_thread.get() {
            return task.wake_by_ref();
        }
        let task = task.clone();
        self.held_wakes.borrow_mut().push(task);
    }

    /// Carries out the held wakes, in order.
    #[inline]
    pub(crate) fn release_wakes(&self) {
        if self.held_wakes.borrow().is_empty() {
            return;
        }
        let mut wakes = self.held_wakes.take();
        wakes.drain(..).for_each(Waker::wake);
        wakes.append(&mut self.held_wakes.borrow_mut());
        self.held_wakes.replace(wakes);
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.is_idle.get()
    }

    /// Starts a stretch of the loop beside tokio, where a yield to the driver only renews the budget.
    pub(crate) fn resume_beside(&self) {
        self.has_budget.set(true);
        self.due_at.set(Nanos::MAX);
    }

    /// Takes the thread back `now`, after tokio has had it for the time `away`.
    pub(crate) fn resume(&self, now: Nanos, away: Nanos) {
        self.has_budget.set(true);
        self.is_asleep.set(false);
        self.tokio_has_thread.set(false);
        self.resumptions.set(self.resumptions.get().wrapping_add(1));
        if self.is_idle.take() {
            self.inline_time.take();
            self.due_at.set(now + YIELD_EVERY);
        } else {
            // Put our marker on tokio's deferred list, so that `may_have_deferred` can see later
            // additions. After a sleep we skip this, since it costs the next sleep a system call.
            self.marker.mark();
            self.due_at.set(now + away.clamp(YIELD_EVERY, LONGEST_INTERVAL));
        }
    }

    pub(crate) fn set_task(&self, task: &Waker) {
        self.task.get_or_init(|| task.clone());
    }

    /// The driver task's poll. If the loop is the task's, `run` runs it and says why it stopped.
    pub(crate) fn poll_task(&self, task: &Waker, run: impl FnOnce() -> Stop) {
        let Some(root) = self.root.take() else { return };
        let outcome = catch_unwind(AssertUnwindSafe(run));
        self.tokio_has_thread.set(true);
        self.release_wakes();
        match outcome {
            Ok(Stop::Driver) => self.marker.defer(task),
            Ok(Stop::Idle) => {
                self.is_idle.set(true);
                self.is_asleep.set(true);
            }
            outcome => {
                self.panic.set(outcome.err());
                return root.wake();
            }
        }
        self.root.set(Some(root));
    }

    /// Begins a poll of the root. Returns `false` if the poll is spurious and the loop is still the task's.
    pub(crate) fn claim_for_root(&self, root: &Waker, is_first_poll: bool) -> bool {
        if let Some(payload) = self.panic.take() {
            resume_unwind(payload);
        }
        let is_spurious = self.root.take().is_some() && !is_first_poll;
        if is_spurious {
            self.root.set(Some(root.clone()));
        }
        !is_spurious
    }

    /// Ends a poll of the root, and gives the loop to the driver task.
    pub(crate) fn pass_to_task(&self, stop: Stop, root: &Waker) {
        self.root.set(Some(root.clone()));
        self.tokio_has_thread.set(true);
        self.release_wakes();
        match (stop, self.task.get()) {
            (Stop::Driver, Some(task)) => self.marker.defer(task),
            _ => self.wake_task(),
        }
    }

    /// How long a task of tokio's may poll one of ours inline, if it may at all.
    ///
    /// Without a limit, requests would queue unseen in tokio, in its order, and none would ever be refused.
    #[cfg(feature = "tower")]
    pub(crate) fn inline_allowance(&self) -> Option<Nanos> {
        let left = Self::TOKIO_SLICE - self.inline_time.get();
        (self.is_idle.get() && left > Nanos::ZERO).then_some(left)
    }

    /// Runs an inline `poll`, which gives its length. A panic goes to the root, not to the caller.
    #[cfg(feature = "tower")]
    pub(crate) fn poll_inline(&self, poll: impl FnOnce() -> Nanos) {
        self.tokio_has_thread.set(false);
        let outcome = catch_unwind(AssertUnwindSafe(poll));
        self.tokio_has_thread.set(true);
        self.inline_time.set(self.inline_time.get() + *outcome.as_ref().unwrap_or(&Nanos::MAX));
        if let Err(payload) = outcome {
            self.panic.set(Some(payload));
            self.root.take().into_iter().for_each(Waker::wake);
        }
    }

    /// Call it when `checkpoint` or `yield_now` pauses. If the caller is a tokio task, it wakes the
    /// driver task first, and returns a token for [`resume_tokio_task`](Self::resume_tokio_task).
    #[inline]
    pub(crate) fn pause_tokio_task(&self) -> Option<u8> {
        self.tokio_has_thread.get().then(|| {
            self.wake_task();
            self.resumptions.get()
        })
    }

    /// Has a task that paused wait for tokio's I/O too. Returns whether it must wait.
    ///
    /// tokio polls for I/O only once in 61 polls while a task keeps waking itself. If the loop has
    /// not run since the pause, the caller is inside a nested `block_on`, where a deferred waker
    /// would never be called.
    pub(crate) fn resume_tokio_task(&self, token: u8, waker: &Waker) -> bool {
        let has_yielded = self.tokio_has_thread.get() && self.resumptions.get() != token;
        if has_yielded {
            self.marker.defer(waker);
        }
        has_yielded
    }
}
