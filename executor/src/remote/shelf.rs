//! One core's jobs that have not started, where other cores can reach them.

use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Fifo;
use quantime_policies::pool::Load;
use slab::Slab;

use super::sync::{AtomicUsize, Mutex};

/// A place on a shelf. It is reused, so whoever holds one must check what is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ShelfKey(pub(super) u32);

/// Aligned so that no two cores write to one cache line.
#[repr(align(128))]
pub(crate) struct Shelf<T> {
    stock: Mutex<Stock<T>>,
    /// Copied from the stock, for those who only look.
    unstarted: AtomicUsize,
    runnable: AtomicUsize,
}

struct Stock<T> {
    jobs: Slab<T>,
    order: Fifo<ShelfKey>,
    is_closed: bool,
}

impl<T> Shelf<T> {
    pub(super) fn new() -> Self {
        let stock = Stock { jobs: Slab::new(), order: Fifo::default(), is_closed: false };
        Self {
            stock: Mutex::new(stock),
            unstarted: AtomicUsize::new(0),
            runnable: AtomicUsize::new(0),
        }
    }

    pub(crate) fn load(&self) -> Load {
        Load { unstarted: self.unstarted.load(Relaxed), runnable: self.runnable.load(Relaxed) }
    }

    /// For the owner. It writes only a change, since others read this line.
    pub(crate) fn set_runnable(&self, jobs: usize) {
        if self.runnable.load(Relaxed) != jobs {
            self.runnable.store(jobs, Relaxed);
        }
    }

    /// Gives the job back if the shelf is closed. `label` runs before anyone can take it.
    pub(crate) fn put(&self, job: T, label: impl FnOnce(&mut T, ShelfKey)) -> Result<ShelfKey, T> {
        self.change(|stock| {
            if stock.is_closed {
                return Err(job);
            }
            let place = stock.jobs.vacant_entry();
            let key = ShelfKey(place.key() as u32);
            label(place.insert(job), key);
            stock.order.push(key);
            Ok(key)
        })
    }

    /// Shows `body` the job at `key`, if there is one.
    pub(crate) fn with<R>(&self, key: ShelfKey, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.stock.lock().jobs.get_mut(key.0 as usize).map(body)
    }

    pub(crate) fn take_if(&self, key: ShelfKey, is_wanted: impl FnOnce(&T) -> bool) -> Option<T> {
        self.change(|stock| {
            stock.jobs.get(key.0 as usize).filter(|job| is_wanted(job))?;
            stock.order.remove(key);
            stock.jobs.try_remove(key.0 as usize)
        })
    }

    pub(crate) fn take_oldest(&self) -> Option<T> {
        self.change(|stock| stock.jobs.try_remove(stock.order.pop()?.0 as usize))
    }

    /// Refuses jobs from now on, and gives those that are left.
    pub(crate) fn close(&self) -> Vec<T> {
        self.change(|stock| {
            (stock.is_closed, stock.order) = (true, Fifo::default());
            stock.jobs.drain().collect()
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut Stock<T>) -> R) -> R {
        let mut stock = self.stock.lock();
        let result = change(&mut stock);
        self.unstarted.store(stock.jobs.len(), Relaxed);
        result
    }
}
