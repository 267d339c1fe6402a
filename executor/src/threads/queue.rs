//! Closures in order of arrival, from which an aborted one is removed in amortised constant time.

use quantime_policies::Fifo;
use slab::Slab;

use crate::admission::Permits;
use crate::raw_task::{OffCore, TaskKey, TaskState};

#[derive(Default)]
pub(super) struct Queue {
    slots: Slab<(OffCore, Permits)>,
    order: Fifo<TaskKey>,
    /// How many slots the removals have looked at.
    #[cfg(test)]
    pub(super) visits: usize,
}

impl Queue {
    /// Adds a closure whose handle nobody has yet, and gives its state the key that an abort sends.
    pub(super) fn push(&mut self, closure: OffCore, permits: Permits) {
        let key = self.slots.vacant_key();
        assert!(key <= TaskState::MAX_KEY, "too many closures are waiting");
        let key = TaskKey::new(key as u32);
        closure.state().set_key(key);
        self.slots.insert((closure, permits));
        self.order.push(key);
    }

    pub(super) fn pop(&mut self) -> Option<(OffCore, Permits)> {
        Some(self.slots.remove(self.order.pop()?.index()))
    }

    /// Removes the closure with this key if it is aborted. The closure that sent the key may have
    /// started since, and left the key to another.
    pub(super) fn take_if_aborted(&mut self, key: TaskKey) -> Option<(OffCore, Permits)> {
        #[cfg(test)]
        {
            self.visits += 1;
        }
        self.slots.get(key.index()).filter(|(closure, _)| closure.state().is_aborted())?;
        self.order.remove(key);
        Some(self.slots.remove(key.index()))
    }
}
