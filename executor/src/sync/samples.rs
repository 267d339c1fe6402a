//! Telling a thread that spins from one that computes, by the state in which signals find it.

use std::num::NonZeroU16;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use quantime_policies::Nanos;

use super::atomic_nanos::AtomicNanos;

/// A thread that has used less since the last signal may not have left the handler in between.
const LEAST_RUN: Nanos = Nanos::from_micros(120);

/// Code that gets on never has the same registers and stack twice. Every method is signal-safe.
#[derive(Default)]
pub(crate) struct Samples {
    /// The last four hashes, since a loop may pass through several states.
    recent: AtomicU64,
    /// The thread's CPU time at the last.
    cpu: AtomicNanos,
    /// Whether the thread was last found spinning or asleep.
    is_waiting: AtomicBool,
}

impl Samples {
    /// Returns whether the thread spins. It is the caller, and has used `cpu` in all.
    pub(crate) fn add(&self, hash: NonZeroU16, cpu: Nanos) -> bool {
        let has_run = cpu - self.cpu.get() >= LEAST_RUN;
        self.cpu.set(cpu);
        let recent = self.recent.load(Relaxed);
        let is_spinning = has_run && (0..4).any(|age| (recent >> (16 * age)) as u16 == hash.get());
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
