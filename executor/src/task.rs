//! Tasks: async-task's cell, given the lifecycle that tokio users expect.

mod guarded;
mod join_error;
mod join_handle;
mod raw;

use std::panic::Location;
use std::sync::Arc;

pub(crate) use self::guarded::{cancel, poll};
pub use self::join_error::JoinError;
pub use self::join_handle::JoinHandle;
pub(crate) use self::raw::{new, new_local};
use crate::remote::{Shared, Ticket};

/// The right to poll a task once.
///
/// It is always run and never just dropped, so that the task's handle gets a result.
pub(crate) type Runnable = async_task::Runnable<Meta>;

/// Lives in the task's own allocation, where any thread can read it.
pub(crate) struct Meta {
    pub(crate) shared: Arc<Shared>,
    pub(crate) location: &'static Location<'static>,
    pub(crate) ticket: Ticket,
}
