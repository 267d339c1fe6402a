//! One worker's jobs that have not started, where other workers can reach them.

use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Fifo;
use quantime_policies::pool::Load;
use slab::Slab;

use crate::raw_task::EntryKey;
use crate::sync::primitives::{AtomicUsize, Mutex};

/// Aligned so that no two cores write to one cache line.
#[repr(align(128))]
pub(crate) struct StealQueue<T> {
    entries: Mutex<Entries<T>>,
    /// The number of entries, for readers that do not take the lock.
    unstarted: AtomicUsize,
    /// How many jobs the owner's scheduler could run.
    runnable: AtomicUsize,
}

struct Entries<T> {
    jobs: Slab<T>,
    order: Fifo<EntryKey>,
    is_closed: bool,
}

impl<T> StealQueue<T> {
    pub(super) fn new() -> Self {
        let entries = Entries { jobs: Slab::new(), order: Fifo::default(), is_closed: false };
        Self {
            entries: Mutex::new(entries),
            unstarted: AtomicUsize::new(0),
            runnable: AtomicUsize::new(0),
        }
    }

    pub(crate) fn load(&self) -> Load {
        Load { unstarted: self.unstarted.load(Relaxed), runnable: self.runnable.load(Relaxed) }
    }

    /// Publishes the owner's load. It writes only a change, since others read this cache line.
    pub(crate) fn set_runnable(&self, jobs: usize) {
        if self.runnable.load(Relaxed) != jobs {
            self.runnable.store(jobs, Relaxed);
        }
    }

    /// Adds a job, or gives it back if the queue is closed. `on_push` runs before anyone can take it.
    pub(crate) fn push(
        &self,
        job: T,
        on_push: impl FnOnce(&mut T, EntryKey),
    ) -> Result<EntryKey, T> {
        self.change(|entries| {
            if entries.is_closed {
                return Err(job);
            }
            let slot = entries.jobs.vacant_entry();
            let key = EntryKey(slot.key() as u32);
            on_push(slot.insert(job), key);
            entries.order.push(key);
            Ok(key)
        })
    }

    /// Shows `body` the job at `key`, if there is one.
    pub(crate) fn with<R>(&self, key: EntryKey, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.entries.lock().jobs.get_mut(key.0 as usize).map(body)
    }

    pub(crate) fn take_if(&self, key: EntryKey, is_wanted: impl FnOnce(&T) -> bool) -> Option<T> {
        self.change(|entries| {
            entries.jobs.get(key.0 as usize).filter(|job| is_wanted(job))?;
            entries.order.remove(key);
            entries.jobs.try_remove(key.0 as usize)
        })
    }

    pub(crate) fn pop_oldest(&self) -> Option<T> {
        self.change(|entries| entries.jobs.try_remove(entries.order.pop()?.0 as usize))
    }

    /// Refuses jobs from now on, and gives those that are left.
    pub(crate) fn close(&self) -> Vec<T> {
        self.change(|entries| {
            entries.is_closed = true;
            entries.order = Fifo::default();
            entries.jobs.drain().collect()
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut Entries<T>) -> R) -> R {
        let mut entries = self.entries.lock();
        let result = change(&mut entries);
        self.unstarted.store(entries.jobs.len(), Relaxed);
        result
    }
}
