//! What a task carries in its own allocation, where any thread can read it.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::id::Address;
use super::state::TaskState;

/// The right to poll a task once.
///
/// It is always run and never just dropped, so that the task's handle gets a result.
pub(crate) type Runnable<S> = async_task::Runnable<Meta<S>>;

const WORKER_BITS: u32 = 10;
/// The most workers that a task can tell apart.
pub(crate) const MOST_WORKERS: usize = 1 << WORKER_BITS;
/// The task's future is not `Send`.
const LOCAL: u32 = 1 << WORKER_BITS;
const SITE_SHIFT: u32 = WORKER_BITS + 1;

/// `S` is the task's reference to its executor. Modules below that one only pass it along.
pub(crate) struct Meta<S> {
    pub(crate) shared: S,
    pub(crate) state: TaskState,
    /// The index of its worker, then `LOCAL`, then the id of its spawn location on that worker. Only
    /// whoever holds the runnable changes it, so a wake, which makes the runnable, reads the latest.
    home: AtomicU32,
}

#[cfg(not(all(test, quantime_loom)))]
const _: () = assert!(size_of::<Meta<usize>>() <= 16, "it counts towards the memory of every task");

impl<S> Meta<S> {
    #[inline]
    pub(crate) fn new(shared: S, is_local: bool) -> Self {
        let home = AtomicU32::new(if is_local { LOCAL } else { 0 });
        Self { shared, state: TaskState::new(), home }
    }

    #[inline]
    pub(crate) fn worker(&self) -> usize {
        self.home.load(Relaxed) as usize % MOST_WORKERS
    }

    #[inline]
    pub(crate) fn site(&self) -> u32 {
        self.home.load(Relaxed) >> SITE_SHIFT
    }

    #[inline]
    pub(crate) fn set_home(&self, worker: usize, site: u32) {
        let local = self.home.load(Relaxed) & LOCAL;
        self.home.store(site << SITE_SHIFT | local | worker as u32, Relaxed);
    }

    pub(crate) fn is_local(&self) -> bool {
        self.home.load(Relaxed) & LOCAL != 0
    }

    #[inline]
    pub(crate) fn address(&self) -> Address {
        Address::of(self)
    }
}

impl<S> Drop for Meta<S> {
    #[inline]
    fn drop(&mut self) {
        self.address().forget_id();
    }
}
