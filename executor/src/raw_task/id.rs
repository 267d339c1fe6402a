//! Task ids.
//!
//! Few tasks are ever asked for their id, so a task has no room for one. It gets one at the first
//! request, in a table keyed by its address, and the entry is removed when the task is freed.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::{fmt, ptr};

use parking_lot::Mutex;

/// Identifies a task among all the tasks of the process. It is never used for another.
///
/// Ids say nothing about the order of spawns, and are unrelated to tokio's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u64);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

const SHARD_BITS: u32 = 8;

static SHARDS: [Shard; 1 << SHARD_BITS] = [const { Shard::new() }; 1 << SHARD_BITS];
static NEXT_ID: AtomicU64 = AtomicU64::new(1);

struct Shard {
    /// Whether `ids` has entries, so that most tasks are freed without the lock. It is written
    /// under the lock, and a task's reference count orders its entry before its drop.
    is_used: AtomicBool,
    ids: Mutex<BTreeMap<Address, Id>>,
}

impl Shard {
    const fn new() -> Self {
        Self { is_used: AtomicBool::new(false), ids: Mutex::new(BTreeMap::new()) }
    }

    #[cold]
    fn remove(&self, task: Address) {
        let mut ids = self.ids.lock();
        ids.remove(&task);
        self.is_used.store(!ids.is_empty(), Relaxed);
    }
}

/// Where a task's metadata is. It is only compared, and never read through.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Address(NonZeroUsize);

impl Address {
    #[inline]
    pub(crate) fn of<T>(metadata: ptr::NonNull<T>) -> Self {
        Self(metadata.addr())
    }

    /// The task's id, which the first call assigns.
    pub(crate) fn id(self) -> Id {
        let shard = self.shard();
        let mut ids = shard.ids.lock();
        shard.is_used.store(true, Relaxed);
        *ids.entry(self).or_insert_with(|| Id(NEXT_ID.fetch_add(1, Relaxed)))
    }

    /// Call it as the task is freed, so that the next one at this address gets another id.
    #[inline]
    pub(crate) fn forget_id(self) {
        let shard = self.shard();
        if shard.is_used.load(Relaxed) {
            shard.remove(self);
        }
    }

    #[inline]
    fn shard(self) -> &'static Shard {
        // Fibonacci hashing, since the addresses of tasks differ by multiples of their size.
        let hash = (self.0.get() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        &SHARDS[(hash >> (u64::BITS - SHARD_BITS)) as usize]
    }
}
