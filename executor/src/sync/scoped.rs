//! A reference that a thread-local lends for the length of a call.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;
use std::thread::LocalKey;

/// It has no destructor, so in a thread-local it is one load, and works while the thread exits.
pub(crate) struct Scoped<T>(Cell<*const T>);

impl<T> Scoped<T> {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(ptr::null()))
    }

    /// Lends `value` to every [`with`](Self::with) that `body` calls.
    pub(crate) fn set<R>(&self, value: &T, body: impl FnOnce() -> R) -> R {
        struct Restore<'a, T>(&'a Cell<*const T>, *const T);

        impl<T> Drop for Restore<'_, T> {
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }

        let _restore = Restore(&self.0, self.0.replace(value));
        body()
    }

    /// Gives `body` the value of the innermost [`set`](Self::set), if the caller is inside one.
    ///
    /// `body` is called outside `LocalKey::with`, which is not inlined around a large closure.
    #[inline(always)]
    pub(crate) fn with<R>(key: &'static LocalKey<Self>, body: impl FnOnce(Option<&T>) -> R) -> R {
        // SAFETY: the cell is this thread's, so the pointer is null or was stored by a `set` further
        // up this thread's stack, which borrows the value until it restores the pointer. The
        // reference cannot outlive `body`. A fiber never suspends inside a `set` or a `with`, since
        // it gives way only under its own executor, and not during a cancellation.
        body(unsafe { key.with(|scoped| scoped.0.get()).as_ref() })
    }
}
