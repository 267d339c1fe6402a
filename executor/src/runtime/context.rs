//! Which executor, if any, the current thread is running.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use super::Core;
use crate::remote::Shared;

thread_local! {
    /// With no destructor this is one load, and still works while the thread exits.
    static CURRENT: Cell<*const Core> = const { Cell::new(ptr::null()) };
}

/// Runs `body` with `core` as the current executor.
pub(crate) fn enter<R>(core: &Core, body: impl FnOnce() -> R) -> R {
    struct Restore(*const Core);

    impl Drop for Restore {
        fn drop(&mut self) {
            CURRENT.set(self.0);
        }
    }

    let _restore = Restore(CURRENT.replace(core));
    body()
}

/// Gives `body` the current executor.
#[inline]
pub(crate) fn with<R>(body: impl FnOnce(Option<&Core>) -> R) -> R {
    // SAFETY: the pointer is null, or was stored by an `enter` further up this thread's stack,
    // which borrows the core until it restores the pointer. The reference cannot outlive `body`.
    body(unsafe { CURRENT.get().as_ref() })
}

/// Gives `body` the current core only if it is the one of this `index` behind `shared`.
#[inline]
pub(crate) fn with_own<R>(
    shared: &Arc<Shared>,
    index: usize,
    body: impl FnOnce(Option<&Core>) -> R,
) -> R {
    with(|core| body(core.filter(|core| core.is(shared, index))))
}

/// Gives `body` the current executor, without which `function` makes no sense.
#[inline]
#[track_caller]
pub(crate) fn expect<R>(function: &str, body: impl FnOnce(&Core) -> R) -> R {
    let Some(result) = with(|core| core.map(body)) else {
        panic!("`{function}` needs a quantime executor: use it inside `Executor::block_on`");
    };
    result
}
