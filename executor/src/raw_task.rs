//! A task as async-task allocates it, with tokio's rules for aborts and ids.

pub(crate) mod boxing;
mod id;
mod join_error;
mod meta;
mod off_core;
mod refused;
pub(crate) mod run;
mod state;
mod task;
mod task_ref;

pub(crate) use self::boxing::box_if_large;
pub use self::id::Id;
pub use self::join_error::JoinError;
#[cfg(feature = "bench")]
pub(crate) use self::join_error::panic_message;
pub(crate) use self::join_error::{Failure, Outcome, contain};
pub(crate) use self::meta::{Kind, MOST_CORES, Meta, Runnable};
pub(crate) use self::off_core::OffCore;
pub(crate) use self::refused::refuse;
pub(crate) use self::state::{EntryKey, Position, TaskKey, TaskState};
pub(crate) use self::task::{Call, StoppedPoll, Task};
pub(crate) use self::task_ref::{Polled as PolledTask, TaskRef};
