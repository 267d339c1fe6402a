//! The atomic word through which an abort finds its task.
//!
//! A task has no key before its core hears of it, or while it is between two cores. An abort
//! at such a moment is not lost:
//!
//! 1. The core records its index in the task's metadata, and then the task's key here.
//! 2. An abort sets `ABORTED` in the same word.
//! 3. Whichever comes second sees the other, and acts. A core that sees `ABORTED` cancels the
//!    task. An abort that sees a key also sees the core's index, and tells that core.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use quantime_policies::JobId;

use crate::primitives::AtomicU32;

/// A task's slot in its core's table. A job's id is the slot of its first task, its *lead*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TaskKey(u32);

impl TaskKey {
    #[inline]
    pub(crate) const fn new(index: u32) -> Self {
        Self(index)
    }

    pub(crate) const fn lead_of(job: JobId) -> Self {
        Self(job.index() as u32)
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    /// The id of the job that this task leads, if it leads one.
    #[inline]
    pub(crate) const fn as_job(self) -> JobId {
        JobId::new(self.0)
    }
}

/// A task's slot in a steal queue. Slots are reused, so whoever holds a key must check what is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EntryKey(pub(crate) u32);

/// `abort` was called. The task is never polled again once its core sees this.
const ABORTED: u32 = 1;
/// A core knows the task, and the key is of its slot there.
const IN_TABLE: u32 = 1 << 1;
/// The key is of its entry in a steal queue. With neither this nor `IN_TABLE`, the key's bits are zero.
const IN_STEAL_QUEUE: u32 = 1 << 2;
/// The task has ended, and its handle has taken the result. No live task has all three bits.
const JOINED: u32 = ABORTED | IN_TABLE | IN_STEAL_QUEUE;
const KEY_SHIFT: u32 = 3;

/// A task's key, and whether it was aborted.
pub(crate) struct TaskState(AtomicU32);

/// Where a task is, on the core that its metadata names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Position {
    Table(TaskKey),
    StealQueue(EntryKey),
}

impl TaskState {
    pub(crate) const MAX_KEY: usize = (u32::MAX >> KEY_SHIFT) as usize;

    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Records the key, and says whether the task has been aborted already.
    #[inline]
    pub(crate) fn set_key(&self, key: TaskKey) -> bool {
        // These bits are zero, so adding sets them, and that is one instruction where `fetch_or` is a loop.
        self.0.fetch_add((key.index() as u32) << KEY_SHIFT | IN_TABLE, AcqRel) & ABORTED != 0
    }

    /// Records the key. The queue's owner looks for an earlier abort when it hears of the task.
    pub(crate) fn set_entry(&self, key: EntryKey) {
        self.0.fetch_or(key.0 << KEY_SHIFT | IN_STEAL_QUEUE, AcqRel);
    }

    /// Forgets the key, before the task gets another.
    pub(crate) fn clear(&self) {
        self.0.fetch_and(ABORTED, Relaxed);
    }

    /// Marks the task, and says where it is if the caller must tell its core.
    pub(crate) fn abort(&self) -> Option<Position> {
        // Release: the task's destructors see what the caller did before aborting.
        let before = self.0.fetch_or(ABORTED, AcqRel);
        match before & (ABORTED | IN_TABLE | IN_STEAL_QUEUE) {
            IN_TABLE => Some(Position::Table(TaskKey::new(before >> KEY_SHIFT))),
            IN_STEAL_QUEUE => Some(Position::StealQueue(EntryKey(before >> KEY_SHIFT))),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.load(Acquire) & ABORTED != 0
    }

    /// `key` and `is_aborted`, from one load.
    #[inline]
    pub(crate) fn load(&self) -> (TaskKey, bool) {
        let word = self.0.load(Acquire);
        (TaskKey::new(word >> KEY_SHIFT), word & ABORTED != 0)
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

    /// For the thread of the task's core, after `set_key`.
    #[inline]
    pub(crate) fn key(&self) -> TaskKey {
        TaskKey::new(self.0.load(Relaxed) >> KEY_SHIFT)
    }
}
