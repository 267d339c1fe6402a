//! A time that threads share, and by which nothing is ordered.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Nanos;

#[derive(Default)]
pub(crate) struct AtomicNanos(AtomicU64);

impl AtomicNanos {
    #[inline]
    pub(crate) fn get(&self) -> Nanos {
        Nanos::new(self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set(&self, time: Nanos) {
        self.0.store(time.get(), Relaxed);
    }

    /// Only one thread may call it.
    pub(crate) fn add(&self, time: Nanos) {
        self.set(self.get() + time);
    }
}
