//! Short stretches of our own code in which a thread must not be stopped.
//!
//! A thread that is stopped between setting a flag and waking a sleeper leaves that asleep. One that is
//! stopped in a half-filled slot of a lock-free queue leaves its reader spinning.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, compiler_fence};

use crate::sys;

thread_local! {
    static IS_INSIDE: AtomicBool = const { AtomicBool::new(false) };
    /// The signal that has come during the stretch, or zero.
    static DEFERRED: AtomicI32 = const { AtomicI32::new(0) };
}

#[inline]
fn set_inside(is_inside: bool) {
    // The reader is a signal handler on this thread, so only the compiler can reorder these.
    compiler_fence(SeqCst);
    IS_INSIDE.with(|flag| flag.store(is_inside, Relaxed));
    compiler_fence(SeqCst);
}

#[inline]
fn is_inside() -> bool {
    IS_INSIDE.with(|flag| flag.load(Relaxed))
}

/// Runs `body`, which must be short. A signal that would stop the thread waits until it is over.
#[inline]
pub(crate) fn critical<R>(body: impl FnOnce() -> R) -> R {
    struct Leave;

    impl Drop for Leave {
        #[inline]
        fn drop(&mut self) {
            set_inside(false);
            if DEFERRED.with(|signal| signal.load(Relaxed)) != 0 {
                sys::raise(DEFERRED.with(|signal| signal.swap(0, Relaxed)));
            }
        }
    }

    let _outermost = (!is_inside()).then(|| Leave);
    set_inside(true);
    body()
}

/// Has `signal` come again after the present stretch. Returns `false` if the thread is in none.
pub(crate) fn defer(signal: i32) -> bool {
    is_inside().then(|| DEFERRED.with(|deferred| deferred.store(signal, Relaxed))).is_some()
}
