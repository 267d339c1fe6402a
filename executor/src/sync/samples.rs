//! Telling a thread that spins from one that computes, by the registers that signals find it with.

use std::num::NonZeroU16;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Code that gets on never has the same registers twice. Every method is signal-safe.
#[derive(Default)]
pub(crate) struct Samples {
    /// The last four hashes, since a loop may pass through several states.
    recent: AtomicU64,
    /// Whether the thread was last found spinning or asleep.
    is_waiting: AtomicBool,
}

impl Samples {
    /// Returns whether the thread, which is the caller, spins.
    pub(crate) fn add(&self, hash: NonZeroU16) -> bool {
        let recent = self.recent.load(Relaxed);
        let is_spinning = (0..4).any(|age| (recent >> (16 * age)) as u16 == hash.get());
        self.recent.store(recent << 16 | u64::from(hash.get()), Relaxed);
        self.set_waiting(is_spinning);
        is_spinning
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.is_waiting.load(Relaxed)
    }

    pub(crate) fn set_waiting(&self, is_waiting: bool) {
        self.is_waiting.store(is_waiting, Relaxed);
    }
}
