//! What a thread knows of the executor that it is running, or has entered.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;
use std::time::Instant;

use crate::shared::Shared;

/// It has no destructor, so in a thread-local each field is one load, and works while the thread exits.
pub(super) struct Context<R> {
    /// The innermost run loop on the thread's stack.
    pub(super) runner: Scoped<R>,
    /// The innermost that can be stopped. It differs if a closure runs an executor of its own.
    pub(super) stoppable: Scoped<R>,
    /// The executor that the thread has entered since it began that loop. The innermost context wins.
    entered: ManuallyDrop<Cell<Option<Arc<Shared>>>>,
    /// How many guards of `enter` are alive.
    pub(super) depth: Cell<usize>,
    /// On a thread of an executor's own tokio runtime, when a checkpoint is next to yield.
    pub(super) yield_at: Cell<Option<Instant>>,
}

impl<R> Context<R> {
    pub(super) const fn new() -> Self {
        Self {
            runner: Scoped(Cell::new(ptr::null())),
            stoppable: Scoped(Cell::new(ptr::null())),
            entered: ManuallyDrop::new(Cell::new(None)),
            depth: Cell::new(0),
            yield_at: Cell::new(None),
        }
    }

    #[inline]
    pub(super) fn entered(&self) -> Option<Arc<Shared>> {
        let entered = self.entered.take()?;
        self.entered.set(Some(Arc::clone(&entered)));
        Some(entered)
    }

    #[inline]
    pub(super) fn replace_entered(&self, shared: Option<Arc<Shared>>) -> Option<Arc<Shared>> {
        self.entered.replace(shared)
    }
}

/// A reference that is lent for the length of a call.
pub(super) struct Scoped<T>(Cell<*const T>);

impl<T> Scoped<T> {
    /// Lends `value` while `body` runs.
    #[inline]
    pub(super) fn set<R>(&self, value: *const T, body: impl FnOnce() -> R) -> R {
        struct Restore<'a, T>(&'a Cell<*const T>, *const T);

        impl<T> Drop for Restore<'_, T> {
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }

        let _restore = Restore(&self.0, self.0.replace(value));
        body()
    }

    /// The value of the innermost [`set`](Self::set), or null.
    #[inline]
    pub(super) fn get(&self) -> *const T {
        self.0.get()
    }
}
