//! When the run loop lets tokio have the thread, and what it does on coming back.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::task::Waker;

use quantime_policies::Nanos;
use tokio::task::coop::has_budget_remaining;

use super::deferral::Marker;
use crate::runtime::Core;
use crate::scheduler::TaskKey;

/// A visit with nothing to do takes about a hundredth of this.
const VISIT_EVERY: Nanos = Nanos::from_micros(50);
/// After a longer visit our tasks are owed as much time, up to this, so that a flood of
/// connections cannot shut them out.
const MOST_OWED: Nanos = Nanos::from_micros(1_000);

/// The run loop's side of sharing a thread with tokio.
pub(in crate::runtime) struct Guest {
    /// Whether polls draw on tokio's budget, which all of our tasks share.
    has_budget: Cell<bool>,
    visit_at: Cell<Nanos>,
    /// The task whose job keeps its turn during this visit.
    held: Cell<Option<TaskKey>>,
    pub(super) marker: Marker,
    /// The pump waits for a wake, a spawn or a timer.
    pub(super) is_asleep: Cell<bool>,
    /// Whatever is being polled now is a task of tokio's.
    pub(super) tokio_has_thread: Cell<bool>,
    /// How often the run loop has taken the thread back. It wraps.
    returns: Cell<u8>,
    /// The inbox has the pump's waker.
    pub(super) is_watching: Cell<bool>,
    /// The time of the polls that tokio's tasks have made during this sleep.
    pub(super) used_in_place: Cell<Nanos>,
    pub(super) pump: OnceCell<Waker>,
    /// Here while the run loop is the pump's. It wakes the future that tokio blocks on.
    pub(super) root: Cell<Option<Waker>>,
    /// A panic of the policy or of a callback, on its way from the pump to `block_on`.
    pub(super) panic: Cell<Option<Box<dyn Any + Send>>>,
}

impl Default for Guest {
    fn default() -> Self {
        Self {
            has_budget: Cell::new(false),
            visit_at: Cell::new(Nanos::MAX),
            held: Cell::new(None),
            marker: Marker::default(),
            is_asleep: Cell::new(false),
            tokio_has_thread: Cell::new(false),
            returns: Cell::new(0),
            is_watching: Cell::new(false),
            used_in_place: Cell::default(),
            pump: OnceCell::new(),
            root: Cell::new(None),
            panic: Cell::new(None),
        }
    }
}

impl Guest {
    #[inline]
    pub(in crate::runtime) fn visit_at(&self) -> Nanos {
        self.visit_at.get()
    }

    /// Something on this thread has made work for the run loop.
    #[inline]
    pub(in crate::runtime) fn rouse(&self) {
        if self.is_asleep.get() {
            self.wake_pump();
        }
    }

    #[inline(never)]
    pub(super) fn wake_pump(&self) {
        self.is_asleep.set(false);
        self.pump.get().map(Waker::wake_by_ref);
    }

    /// If a task of tokio's is pausing, queues the run loop ahead of it, and gives a token for
    /// [`resume_tokio_task`](Self::resume_tokio_task).
    #[inline]
    pub(in crate::runtime) fn pause_tokio_task(&self) -> Option<u8> {
        self.tokio_has_thread.get().then(|| {
            self.wake_pump();
            self.returns.get()
        })
    }

    /// Has a task that paused wait for tokio's drivers too, and says whether it must.
    ///
    /// tokio polls them only once in 61 polls while a task keeps waking itself. If the run loop
    /// has not run since the pause, the caller is inside a nested `block_on`, where a deferred
    /// waker would never be called.
    pub(in crate::runtime) fn resume_tokio_task(&self, token: u8, waker: &Waker) -> bool {
        let has_yielded = self.tokio_has_thread.get() && self.returns.get() != token;
        if has_yielded {
            self.marker.defer(waker);
        }
        has_yielded
    }

    /// Beside another runtime, a visit only renews the budget.
    pub(super) fn settle_beside(&self) {
        self.has_budget.set(true);
        self.visit_at.set(Nanos::MAX);
    }
}

impl Core {
    #[inline]
    pub(in crate::runtime) fn visit_if_out_of_budget(&self) {
        if self.guest.has_budget.get() && !has_budget_remaining() {
            self.visit_now();
        }
    }

    /// Task `key` used `cpu`, and was not woken. If it may only have yielded to tokio, another
    /// job must not take its turn before tokio has had its say. Says whether that is so.
    #[inline]
    pub(in crate::runtime) fn hold_turn_if_deferred(&self, key: TaskKey, cpu: Nanos) -> bool {
        let holds = self.guest.has_budget.get()
            && self.scheduler.borrow().job_has_rivals()
            && self.guest.marker.mark();
        if holds {
            self.scheduler.borrow_mut().hold_turn(cpu, self.meter.now());
            self.guest.held.set(Some(key));
            self.visit_now();
        }
        holds
    }

    #[cold]
    pub(super) fn visit_now(&self) {
        self.guest.visit_at.set(Nanos::ZERO);
        self.attend_by(Nanos::ZERO);
    }

    /// Takes the thread back from tokio.
    pub(super) fn come_back(&self) {
        let guest = &self.guest;
        guest.has_budget.set(true);
        guest.is_asleep.set(false);
        guest.tokio_has_thread.set(false);
        guest.returns.set(guest.returns.get().wrapping_add(1));
        let was_idle = guest.is_watching.take();
        let away = self.meter.excuse(&self.clock, was_idle);
        let owed = if was_idle {
            self.inbox.unwatch();
            guest.used_in_place.take();
            VISIT_EVERY
        } else {
            // Not after a sleep: a marker on the list costs the next sleep a system call.
            guest.marker.mark();
            away.clamp(VISIT_EVERY, MOST_OWED)
        };
        guest.visit_at.set(self.meter.now() + owed);
        self.attend_by(guest.visit_at());
        if let Some(key) = guest.held.take() {
            self.update(|scheduler| scheduler.release_turn(key, self.meter.now()));
        }
    }
}
