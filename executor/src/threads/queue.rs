//! Closures in order of arrival, from which an aborted one is removed in amortised constant time.

use std::collections::VecDeque;

use slab::Slab;

use crate::admission::Permits;
use crate::blocking::Closure;
use crate::raw_task::{TaskKey, TaskState};

#[derive(Default)]
pub(super) struct Queue {
    /// `None` is a gap: the closure was removed, and its key is still in `order`.
    slots: Slab<Option<(Closure, Permits)>>,
    order: VecDeque<usize>,
    gaps: usize,
    /// How many slots the removals have looked at.
    #[cfg(test)]
    pub(super) visits: usize,
}

impl Queue {
    /// Adds a closure whose handle nobody has yet, and gives its state the key that an abort sends.
    pub(super) fn push(&mut self, closure: Closure, permits: Permits) {
        let key = self.slots.vacant_key();
        assert!(key <= TaskState::MAX_KEY, "too many closures are waiting");
        closure.state().set_key(TaskKey::new(key as u32));
        self.slots.insert(Some((closure, permits)));
        self.order.push_back(key);
    }

    pub(super) fn pop(&mut self) -> Option<(Closure, Permits)> {
        loop {
            match self.slots.remove(self.order.pop_front()?) {
                Some(oldest) => return Some(oldest),
                None => self.gaps -= 1,
            }
        }
    }

    /// Removes the closure with this key if it is aborted. The closure that sent the key may have
    /// started since, and left the key to another.
    pub(super) fn take_if_aborted(&mut self, key: TaskKey) -> Option<(Closure, Permits)> {
        self.count_visits(1);
        let slot = self.slots.get_mut(key.index())?;
        let aborted = slot.take_if(|(closure, _)| closure.state().is_aborted())?;
        self.gaps += 1;
        if self.gaps > self.order.len() / 2 {
            self.close_gaps();
        }
        Some(aborted)
    }

    /// Keeps the queue from growing while no thread is free to pop.
    fn close_gaps(&mut self) {
        self.count_visits(self.order.len());
        self.order.retain(|&key| {
            let is_gap = self.slots[key].is_none();
            if is_gap {
                self.slots.remove(key);
            }
            !is_gap
        });
        self.gaps = 0;
    }

    fn count_visits(&mut self, _slots: usize) {
        #[cfg(test)]
        {
            self.visits += _slots;
        }
    }
}
