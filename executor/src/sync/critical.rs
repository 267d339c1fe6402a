//! Short stretches of our own code in which a thread must not be preempted.
//!
//! A lock-free queue's reader spins on a slot that a writer has half filled. If that writer were
//! parked there, the reader would spin until the park timed out.

use std::cell::Cell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

thread_local! {
    static IS_CRITICAL: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body`, which must be short. A preemption waits until it is over.
#[inline]
pub(crate) fn critical<R>(body: impl FnOnce() -> R) -> R {
    struct Restore(bool);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            compiler_fence(SeqCst);
            IS_CRITICAL.set(self.0);
        }
    }

    let _restore = Restore(IS_CRITICAL.replace(true));
    // The reader is a signal handler on this thread, so only the compiler can reorder these.
    compiler_fence(SeqCst);
    body()
}

pub(crate) fn is_critical() -> bool {
    IS_CRITICAL.get()
}
