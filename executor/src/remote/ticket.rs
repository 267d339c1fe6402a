//! The word through which an abort finds its task.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::sync::AtomicU32;
use crate::scheduler::TaskKey;

/// `abort` was called. The task is never polled again once the executor sees this.
const ABORTED: u32 = 1;
/// The executor knows the task. While clear, the key's bits mean nothing.
const ADMITTED: u32 = 1 << 1;
const KEY_SHIFT: u32 = 2;

/// A task's key and whether it was aborted.
///
/// They share a word because a task spawned from another thread can be aborted
/// before it has a key. Whichever of `admit` and `abort` comes second sees the
/// first, and so is the one that acts.
pub(crate) struct Ticket(AtomicU32);

impl Ticket {
    pub(crate) const MAX_KEY: usize = (u32::MAX >> KEY_SHIFT) as usize;

    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Records the key, and says whether the task has been aborted already.
    #[inline]
    pub(crate) fn admit(&self, key: TaskKey) -> bool {
        self.0.fetch_or((key.index() as u32) << KEY_SHIFT | ADMITTED, Acquire) & ABORTED != 0
    }

    /// Marks the task, and gives its key if the caller must tell the executor.
    pub(crate) fn abort(&self) -> Option<TaskKey> {
        // Release: the task's destructors see what the caller did before aborting.
        let before = self.0.fetch_or(ABORTED, Release);
        (before & (ADMITTED | ABORTED) == ADMITTED).then_some(TaskKey::new(before >> KEY_SHIFT))
    }

    #[inline]
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.load(Acquire) & ABORTED != 0
    }

    /// For the executor's own thread, after `admit`.
    #[inline]
    pub(crate) fn key(&self) -> TaskKey {
        TaskKey::new(self.0.load(Relaxed) >> KEY_SHIFT)
    }
}
