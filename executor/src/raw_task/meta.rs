//! What a task carries in its own allocation, where any thread can read it.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::id::Address;
use super::state::TaskState;
use crate::shared::{Anchor, Shared};

/// The right to poll a task once.
pub(crate) type Runnable = async_task::Runnable<Meta>;

/// Which threads may poll a task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Its future is not `Send`, so it stays on the home thread of its first core.
    Local,
    /// The home thread of any core.
    Cooperative,
    /// A thread that can be stopped.
    Preemptible,
    /// As `Preemptible`, and outside tokio's `block_on`, so that it may block on a future.
    Closure,
}

impl Kind {
    #[inline]
    pub(crate) fn needs_home(self) -> bool {
        matches!(self, Self::Local | Self::Cooperative)
    }
}

const KIND: u32 = 0b11;
const ENDED: u32 = 1 << 2;
const CORE_SHIFT: u32 = 3;
const CORE_BITS: u32 = 10;
/// The most cores that a task can tell apart.
pub(crate) const MOST_CORES: usize = 1 << CORE_BITS;
const SITE_SHIFT: u32 = CORE_SHIFT + CORE_BITS;

pub(crate) struct Meta {
    pub(crate) anchor: Anchor,
    pub(crate) state: TaskState,
    /// Its kind, `ENDED`, the index of its core, and the id of its spawn location there. Only whoever
    /// holds the task changes it, so a wake, which makes the runnable, reads the latest.
    home: AtomicU32,
}

#[cfg(not(all(test, quantime_loom)))]
const _: () = assert!(size_of::<Meta>() <= 16, "it counts towards the memory of every task");

impl Meta {
    #[inline]
    pub(crate) fn new(shared: &Arc<Shared>, kind: Kind) -> Self {
        Self { anchor: shared.anchor(), state: TaskState::new(), home: AtomicU32::new(kind as u32) }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.anchor.0
    }

    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        match self.home.load(Relaxed) & KIND {
            0 => Kind::Local,
            1 => Kind::Cooperative,
            2 => Kind::Preemptible,
            _ => Kind::Closure,
        }
    }

    pub(crate) fn is_local(&self) -> bool {
        self.kind() == Kind::Local
    }

    #[inline]
    pub(crate) fn core(&self) -> usize {
        (self.home.load(Relaxed) >> CORE_SHIFT) as usize % MOST_CORES
    }

    #[inline]
    pub(crate) fn site(&self) -> u32 {
        self.home.load(Relaxed) >> SITE_SHIFT
    }

    #[inline]
    pub(crate) fn set_home(&self, core: usize, site: u32) {
        let kind = self.home.load(Relaxed) & KIND;
        self.home.store(site << SITE_SHIFT | (core as u32) << CORE_SHIFT | kind, Relaxed);
    }

    /// Whether its future has been dropped.
    pub(crate) fn has_ended(&self) -> bool {
        self.home.load(Acquire) & ENDED != 0
    }

    #[inline]
    pub(crate) fn set_ended(&self) {
        self.home.store(self.home.load(Relaxed) | ENDED, Release);
    }

    #[inline]
    pub(crate) fn address(&self) -> Address {
        Address::of(self.into())
    }
}

impl Drop for Meta {
    #[inline]
    fn drop(&mut self) {
        self.address().forget_id();
    }
}
