//! Pending timers, in order of deadline.

use std::collections::BTreeMap;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::Core;

/// Equal deadlines fire in the order in which they were set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    deadline: Instant,
    sequence: u64,
}

#[derive(Default)]
pub(super) struct Timers {
    wakers: BTreeMap<TimerKey, Waker>,
    created: u64,
}

impl Core {
    pub(crate) fn new_timer_key(&self, deadline: Instant) -> TimerKey {
        let mut timers = self.timers.borrow_mut();
        timers.created += 1;
        TimerKey { deadline, sequence: timers.created }
    }

    /// Sets a timer, or changes its waker.
    pub(crate) fn set_timer(&self, key: TimerKey, waker: &Waker) {
        let waker = waker.clone();
        let _replaced = self.timers.borrow_mut().wakers.insert(key, waker);
        if self.timers.borrow().wakers.first_key_value().is_some_and(|(first, _)| *first == key) {
            self.watch_first_timer();
        }
    }

    fn watch_first_timer(&self) {
        if let Some(left) = self.next_timer() {
            // Counted from the start of this poll, so early, which costs only a second look.
            self.attend_by(self.meter.now() + left.into());
        }
    }

    pub(crate) fn cancel_timer(&self, key: TimerKey) {
        let _removed = self.timers.borrow_mut().wakers.remove(&key);
    }

    pub(super) fn first_deadline(&self) -> Option<Instant> {
        Some(self.timers.borrow().wakers.first_key_value()?.0.deadline)
    }

    /// The time until the first timer is due.
    pub(super) fn next_timer(&self) -> Option<Duration> {
        Some(self.first_deadline()?.saturating_duration_since(self.clock.instant()))
    }

    pub(super) fn fire_timers(&self) {
        if self.timers.borrow().wakers.is_empty() {
            return;
        }
        let now = self.clock.instant();
        while let Some(waker) = self.pop_timer_due_by(now) {
            waker.wake();
        }
        self.watch_first_timer();
    }

    fn pop_timer_due_by(&self, now: Instant) -> Option<Waker> {
        let mut timers = self.timers.borrow_mut();
        Some(timers.wakers.first_entry().filter(|first| first.key().deadline <= now)?.remove())
    }
}
