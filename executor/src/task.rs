//! Tasks, under the names that `tokio::task` gives them.

mod join_set;

#[cfg(feature = "tokio")]
pub use tokio::task::LocalKey;

pub use self::join_set::JoinSet;
#[cfg(feature = "tokio")]
pub use crate::blocking::spawn_blocking;
#[doc(no_inline)]
pub use crate::checkpoint::yield_now;
pub use crate::join::{AbortHandle, CancelOnDrop, JoinHandle};
pub use crate::raw_task::{Id, JoinError, id, try_id};
#[doc(no_inline)]
pub use crate::spawn::{spawn, spawn_local};
