//! Tasks, under the names that `tokio::task` gives them.

mod blocking;
mod guarded;
mod join_error;
mod join_handle;
mod join_set;
mod raw;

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
    /// The id of the spawn location. Only the executor's thread touches it.
    site: AtomicU32,
}

impl Meta {
    #[inline]
    fn new(shared: &Arc<Shared>) -> Self {
        Self { shared: Arc::clone(shared), ticket: Ticket::new(), site: AtomicU32::new(0) }
    }

    #[inline]
    pub(crate) fn site(&self) -> u32 {
        self.site.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_site(&self, id: u32) {
        self.site.store(id, Relaxed);
    }
}
