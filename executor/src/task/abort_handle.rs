//! Aborting a task without the right to await it.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Id;
use super::raw::TaskRef;

/// Aborts one task, from any thread. Dropping it does nothing.
///
/// It comes from [`JoinHandle::abort_handle`](super::JoinHandle::abort_handle), or from a spawn
/// on a [`JoinSet`](super::JoinSet).
#[derive(Clone)]
pub struct AbortHandle(pub(super) TaskRef);

impl AbortHandle {
    /// As [`JoinHandle::abort`](super::JoinHandle::abort).
    pub fn abort(&self) {
        if !self.is_finished() {
            self.0.metadata().abort();
        }
    }

    /// As [`JoinHandle::is_finished`](super::JoinHandle::is_finished).
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// The id of the task.
    pub fn id(&self) -> Id {
        self.0.metadata().address().id()
    }
}

impl UnwindSafe for AbortHandle {}
impl RefUnwindSafe for AbortHandle {}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AbortHandle").field("id", &self.id()).finish()
    }
}
