//! The executors that the current thread has entered without running them.
//!
//! The innermost context wins. An entry made inside a job hides that job's executor, and an
//! executor that starts to run on the thread hides the entries that were made before.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::sync::Arc;
use std::{ptr, thread};

use crate::shared::Shared;
use crate::worker;

struct Entry {
    shared: Arc<Shared>,
    /// The address of the worker that the thread was running at the time, if any.
    worker: Option<usize>,
}

thread_local! {
    static ENTRIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
    /// The length of `ENTRIES`. With no destructor it is one load, which is all that a spawn pays.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// The executor that the thread has entered, unless one that runs on it hides that.
#[inline]
pub(crate) fn current() -> Option<Arc<Shared>> {
    if DEPTH.get() == 0 { None } else { innermost() }
}

/// The executor that `spawn` would use: the one entered, or else the one that runs the caller.
pub(crate) fn or_running() -> Option<Arc<Shared>> {
    current().or_else(|| worker::with_current(|worker| Some(Arc::clone(worker?.shared()))))
}

#[cold]
fn innermost() -> Option<Arc<Shared>> {
    let visible = |entries: &RefCell<Vec<Entry>>| {
        let entries = entries.borrow();
        let entry = entries.last().filter(|entry| entry.worker == running_worker())?;
        Some(Arc::clone(&entry.shared))
    };
    ENTRIES.try_with(visible).ok().flatten()
}

fn running_worker() -> Option<usize> {
    worker::with_current(|worker| worker.map(|worker| ptr::from_ref(worker).addr()))
}

/// Makes `shared` the current executor until the guard is dropped.
pub(crate) fn enter(shared: Arc<Shared>) -> Guard {
    let entry = Entry { shared, worker: running_worker() };
    // This fails only while the thread exits, and then nothing is entered.
    let _ = ENTRIES.try_with(|entries| entries.borrow_mut().push(entry));
    let outer_depth = DEPTH.replace(DEPTH.get() + 1);
    Guard { outer_depth, not_send: PhantomData }
}

/// Makes the executor current for the rest of this thread's life. Call it as a blocking thread of
/// the executor's own tokio runtime starts. The reference is weak since `Shared` holds that runtime.
#[cfg(feature = "tokio")]
pub(crate) fn enter_until_exit(shared: &std::sync::Weak<Shared>) {
    if let Some(shared) = shared.upgrade() {
        std::mem::forget(enter(shared));
    }
}

pub(crate) struct Guard {
    outer_depth: usize,
    /// A `MutexGuard` is `Sync` but not `Send`.
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

impl Drop for Guard {
    fn drop(&mut self) {
        let depth = DEPTH.replace(DEPTH.get().min(self.outer_depth));
        // They are dropped after the borrow, since the last reference may run destructors.
        let _left = ENTRIES.try_with(|entries| {
            let mut entries = entries.borrow_mut();
            let kept = entries.len().min(self.outer_depth);
            entries.split_off(kept)
        });
        assert!(
            depth == self.outer_depth + 1 || thread::panicking(),
            "the guards of `Handle::enter` were dropped out of order: drop the last one first"
        );
    }
}
