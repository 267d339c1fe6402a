//! Pending timers, in order of deadline.

use std::collections::BTreeMap;
use std::task::Waker;
use std::time::Instant;

/// Names a timer. Equal deadlines fire in the order in which their keys were made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    deadline: Instant,
    sequence: u64,
}

/// It hands back every waker that it lets go of, since dropping one may run the user's code.
#[derive(Default)]
pub(crate) struct Timers {
    wakers: BTreeMap<TimerKey, Waker>,
    created: u64,
}

impl Timers {
    pub(crate) fn new_key(&mut self, deadline: Instant) -> TimerKey {
        self.created += 1;
        TimerKey { deadline, sequence: self.created }
    }

    pub(crate) fn insert(&mut self, key: TimerKey, waker: Waker) -> Option<Waker> {
        self.wakers.insert(key, waker)
    }

    pub(crate) fn remove(&mut self, key: TimerKey) -> Option<Waker> {
        self.wakers.remove(&key)
    }

    pub(crate) fn is_first(&self, key: TimerKey) -> bool {
        self.wakers.first_key_value().is_some_and(|(first, _)| *first == key)
    }

    pub(crate) fn first_deadline(&self) -> Option<Instant> {
        Some(self.wakers.first_key_value()?.0.deadline)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<Waker> {
        Some(self.wakers.first_entry().filter(|first| first.key().deadline <= now)?.remove())
    }
}
