//! Tasks, under the names that `tokio::task` gives them.

mod join_set;

#[cfg(feature = "tokio")]
pub use tokio::task::LocalKey;

pub use self::join_set::JoinSet;
#[doc(no_inline)]
pub use crate::checkpoint::yield_now;
pub use crate::join::{AbortHandle, CancelOnDrop, JoinHandle};
#[cfg(feature = "tokio")]
pub use crate::offload::spawn_blocking;
pub use crate::raw_task::run::{id, try_id};
pub use crate::raw_task::{Id, JoinError};
#[doc(no_inline)]
pub use crate::spawn::{spawn, spawn_local, spawn_sync};
use crate::{observe, thread};

/// Whether the calling job has been aborted in the middle of this poll.
///
/// A closure of [`spawn_sync`] can ask it now and then, and return early. It is `false` in code that
/// cannot be preempted, since an abort takes effect there before the next poll.
pub fn is_cancelled() -> bool {
    thread::with_runner(|runner| runner.map_or_else(observe::is_cancelled, |it| it.is_cancelled()))
}

/// Runs a closure that blocks, and lets other jobs have the core meanwhile.
///
/// In a poll that can be preempted, any blocking call does that within a millisecond or two, and this does
/// it at once. Anywhere else it just calls the closure, which holds
/// the core.
pub fn block_in_place<R>(body: impl FnOnce() -> R) -> R {
    thread::with_runner(|runner| runner.map(|runner| runner.leave_core()));
    let output = body();
    thread::wait_for_core(|_| ());
    output
}
