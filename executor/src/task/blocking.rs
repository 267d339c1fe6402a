//! Closures that run on other threads, behind an ordinary `JoinHandle`.

use std::sync::{Arc, LazyLock};

use super::{JoinHandle, Runnable};
use crate::remote::Shared;
use crate::time::{Clock, ManualClock};

/// Such a task ends in its first poll and is never admitted, so nothing reads this.
static NO_EXECUTOR: LazyLock<Arc<Shared>> =
    LazyLock::new(|| Arc::new(Shared::new(Clock::new(Some(ManualClock::new())), None)));

/// A closure that has not started. Dropping it resolves its handle as cancelled.
pub(crate) struct Closure(Option<Runnable>);

impl Closure {
    pub(crate) fn new<T: Send + 'static>(
        body: impl FnOnce() -> T + Send + 'static,
    ) -> (Self, JoinHandle<T>) {
        let (runnable, handle) = super::new(async move { body() }, &NO_EXECUTOR);
        (Self(Some(runnable)), handle)
    }

    pub(crate) fn is_aborted(&self) -> bool {
        self.0.as_ref().is_some_and(|runnable| runnable.metadata().ticket.is_aborted())
    }

    pub(crate) fn run(mut self) {
        if !self.is_aborted() {
            self.0.take().map(super::poll);
        }
    }
}

impl Drop for Closure {
    fn drop(&mut self) {
        if let Some(runnable) = self.0.take() {
            super::cancel(runnable);
        }
    }
}

/// Runs a closure that blocks on tokio's pool of threads, outside the policy and off the pinned core.
///
/// As in tokio, `abort` has no effect once it has started. For CPU-bound closures, prefer
/// `stackful::run` or [`Threads`](crate::Threads). It needs the feature `tokio`.
///
/// # Panics
///
/// Outside an executor or a tokio runtime.
#[cfg(feature = "tokio")]
#[track_caller]
pub fn spawn_blocking<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let (closure, handle) = Closure::new(body);
    tokio::task::spawn_blocking(|| closure.run());
    handle
}
