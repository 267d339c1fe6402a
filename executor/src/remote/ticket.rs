//! The word through which an abort finds its task.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::ShelfKey;
use super::sync::AtomicU32;
use crate::scheduler::TaskKey;

/// `abort` was called. The task is never polled again once its core sees this.
const ABORTED: u32 = 1;
/// A core knows the task, and the key is of its slot there.
const ADMITTED: u32 = 1 << 1;
/// The key is of its place on a shelf. With neither this nor `ADMITTED`, the key's bits are zero.
const SHELVED: u32 = 1 << 2;
/// The task has ended, and its handle has taken the result. No live task has all three bits.
const JOINED: u32 = ABORTED | ADMITTED | SHELVED;
const KEY_SHIFT: u32 = 3;

/// A task's key and whether it was aborted.
///
/// They share a word because a task can be aborted while it has no key: before its core hears of
/// it, or between two cores. Whichever of `admit` and `abort` comes second sees the first, and so
/// is the one that acts. The second also sees the task's home, which is set before the key.
pub(crate) struct Ticket(AtomicU32);

/// Where a task is, on the core that is its home.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Whereabouts {
    Admitted(TaskKey),
    Shelved(ShelfKey),
}

impl Ticket {
    pub(crate) const MAX_KEY: usize = (u32::MAX >> KEY_SHIFT) as usize;

    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Records the key, and says whether the task has been aborted already.
    #[inline]
    pub(crate) fn admit(&self, key: TaskKey) -> bool {
        self.0.fetch_or((key.index() as u32) << KEY_SHIFT | ADMITTED, AcqRel) & ABORTED != 0
    }

    /// Records the key. The shelf's owner looks for an earlier abort when it hears of the task.
    pub(crate) fn shelve(&self, key: ShelfKey) {
        self.0.fetch_or(key.0 << KEY_SHIFT | SHELVED, AcqRel);
    }

    /// Forgets the key, before the task gets another.
    pub(crate) fn clear(&self) {
        self.0.fetch_and(ABORTED, Relaxed);
    }

    /// Marks the task, and says where it is if the caller must tell its core.
    pub(crate) fn abort(&self) -> Option<Whereabouts> {
        // Release: the task's destructors see what the caller did before aborting.
        let before = self.0.fetch_or(ABORTED, AcqRel);
        match before & (ABORTED | ADMITTED | SHELVED) {
            ADMITTED => Some(Whereabouts::Admitted(TaskKey::new(before >> KEY_SHIFT))),
            SHELVED => Some(Whereabouts::Shelved(ShelfKey(before >> KEY_SHIFT))),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.load(Acquire) & ABORTED != 0
    }

    /// Records that the result has been taken. A plain store will do, since the task has ended,
    /// and a late abort only sets a bit that this sets too.
    #[inline]
    pub(crate) fn set_joined(&self) {
        self.0.store(JOINED, Relaxed);
    }

    /// For the owner of the task's `JoinHandle`.
    #[inline]
    pub(crate) fn is_joined(&self) -> bool {
        self.0.load(Relaxed) == JOINED
    }

    /// For the thread of the task's core, after `admit`.
    #[inline]
    pub(crate) fn key(&self) -> TaskKey {
        TaskKey::new(self.0.load(Relaxed) >> KEY_SHIFT)
    }
}
