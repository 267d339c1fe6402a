//! Tasks, under the names that `tokio::task` gives them.

mod abort_handle;
mod blocking;
mod boxing;
mod guarded;
mod id;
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

pub use self::abort_handle::AbortHandle;
#[cfg(feature = "tokio")]
pub use self::blocking::spawn_blocking;
pub(crate) use self::blocking::{Closure, no_executor};
pub(crate) use self::boxing::{box_if_large, is_large};
#[cfg(feature = "stackful")]
pub(crate) use self::guarded::is_cancelling;
pub(crate) use self::guarded::{cancel, drop_as_hopeless, poll};
pub use self::id::{Id, id, try_id};
pub use self::join_error::JoinError;
pub use self::join_handle::{CancelOnDrop, JoinHandle};
pub use self::join_set::JoinSet;
pub(crate) use self::raw::{new, new_local};
pub(crate) use self::refused::refuse;
use crate::remote::{Message, Shared, Ticket, Whereabouts};
use crate::runtime::context;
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

const _: () = assert!(size_of::<Meta>() <= 16, "it counts towards the memory of every task");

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

    #[inline]
    fn address(&self) -> id::Address {
        id::Address::of(self)
    }

    /// Marks the task as aborted, and tells the core that has it. Any thread may call it.
    fn abort(&self) {
        let place = self.ticket.abort();
        let home = self.core();
        match place {
            Some(Whereabouts::Admitted(key)) => {
                context::with_own(&self.shared, home, |core| match core {
                    Some(core) => core.abort(key),
                    None => self.shared.tell(home, Message::Abort(key)),
                })
            }
            Some(Whereabouts::Shelved(key)) => self.shared.tell(home, Message::Shelved(key)),
            None => {}
        }
    }
}

impl Drop for Meta {
    #[inline]
    fn drop(&mut self) {
        self.address().forget_id();
    }
}
