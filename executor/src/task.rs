//! Tasks, under the names that `tokio::task` gives them.

mod blocking;
mod guarded;
mod join_error;
mod join_handle;
mod join_set;
mod raw;
mod refused;

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

#[cfg(feature = "tokio")]
pub use tokio::task::LocalKey;

pub(crate) use self::blocking::Closure;
#[cfg(feature = "tokio")]
pub use self::blocking::spawn_blocking;
#[cfg(feature = "stackful")]
pub(crate) use self::guarded::is_cancelling;
pub(crate) use self::guarded::{cancel, drop_as_hopeless, poll};
pub use self::join_error::JoinError;
pub use self::join_handle::{CancelOnDrop, JoinHandle};
pub use self::join_set::{AbortHandle, JoinSet};
pub(crate) use self::raw::{new, new_local};
pub(crate) use self::refused::refuse;
use crate::remote::{Shared, Ticket};
#[doc(no_inline)]
pub use crate::{spawn, spawn_local, yield_now};

/// The right to poll a task once.
///
/// It is always run and never just dropped, so that the task's handle gets a result.
pub(crate) type Runnable = async_task::Runnable<Meta>;

/// Lives in the task's own allocation, where any thread can read it.
pub(crate) struct Meta {
    pub(crate) shared: Arc<Shared>,
    pub(crate) ticket: Ticket,
    /// The index of its core, then `LOCAL`, then the id of its spawn location on that core. Only whoever
    /// holds the runnable changes it, so a wake, which makes the runnable, reads the latest.
    home: AtomicU32,
}

impl Meta {
    const CORE_BITS: u32 = 10;
    /// Its future is not `Send`.
    const LOCAL: u32 = 1 << Self::CORE_BITS;
    const SITE_SHIFT: u32 = Self::CORE_BITS + 1;
    pub(crate) const MOST_CORES: usize = 1 << Self::CORE_BITS;

    #[inline]
    fn new(shared: &Arc<Shared>, is_local: bool) -> Self {
        Self {
            shared: Arc::clone(shared),
            ticket: Ticket::new(),
            home: AtomicU32::new(if is_local { Self::LOCAL } else { 0 }),
        }
    }

    #[inline]
    pub(crate) fn core(&self) -> usize {
        self.home.load(Relaxed) as usize % Self::MOST_CORES
    }

    #[inline]
    pub(crate) fn site(&self) -> u32 {
        self.home.load(Relaxed) >> Self::SITE_SHIFT
    }

    #[inline]
    pub(crate) fn set_home(&self, core: usize, site: u32) {
        let local = self.home.load(Relaxed) & Self::LOCAL;
        self.home.store(site << Self::SITE_SHIFT | local | core as u32, Relaxed);
    }

    pub(crate) fn is_local(&self) -> bool {
        self.home.load(Relaxed) & Self::LOCAL != 0
    }
}
