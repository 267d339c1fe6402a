//! A task as async-task allocates it, with tokio's rules for panics, aborts and ids.

pub(crate) mod boxing;
mod guarded;
mod id;
mod join_error;
mod meta;
mod refused;
mod state;
mod task_ref;

pub(crate) use self::boxing::box_if_large;
#[cfg(feature = "stackful")]
pub(crate) use self::guarded::is_cancelling;
pub(crate) use self::guarded::{Guarded, Outcome, cancel, drop_as_hopeless, poll};
pub(crate) use self::id::Address;
pub use self::id::{Id, id, try_id};
pub use self::join_error::JoinError;
pub(crate) use self::meta::{MOST_WORKERS, Meta, Runnable};
pub(crate) use self::refused::refuse;
pub(crate) use self::state::{EntryKey, Position, TaskKey, TaskState};
pub(crate) use self::task_ref::TaskRef;
