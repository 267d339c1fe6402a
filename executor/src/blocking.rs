//! Closures that run on other threads, behind an ordinary `JoinHandle`.

use std::sync::Arc;
#[cfg(feature = "tokio")]
use std::sync::LazyLock;

use crate::clock::{Clock, ManualClock};
use crate::join::JoinHandle;
use crate::raw_task::run::{Order, run};
use crate::raw_task::{Kind, Task, TaskState, box_if_large};
use crate::shared::Shared;
use crate::{spawner, thread};

/// Stands in for the executor of closures, which have none. Only its inbox is ever used: it gets
/// the aborts of those closures whose tasks have been given a key.
pub(crate) fn no_executor() -> Arc<Shared> {
    Arc::new(Shared::new(Clock::new(Some(ManualClock::new())), 1, false))
}

/// A closure that has not started. Dropping it resolves its handle as cancelled.
pub(crate) struct Closure(Option<Task>);

impl Closure {
    /// `owner` comes from [`no_executor`]. The caller's executor, if any, is current in `body`.
    pub(crate) fn new<F, T>(body: F, owner: &Arc<Shared>) -> (Self, JoinHandle<T>)
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let executor = thread::executor();
        let (runnable, handle) = box_if_large!(body: F, Box::new, {
            let call = async move {
                let _entered = executor.map(thread::enter);
                body()
            };
            spawner::new_task(call, owner, Kind::Cooperative)
        });
        (Self(Some(runnable)), handle)
    }

    pub(crate) fn state(&self) -> &TaskState {
        &self.0.as_ref().expect("a closure has its task until it is run").metadata().state
    }

    pub(crate) fn run(mut self) {
        if !self.state().is_aborted()
            && let Some(Task::Ready(task)) = self.0.take()
        {
            run(task, Order::Poll);
        }
    }
}

impl Drop for Closure {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.cancel();
        }
    }
}

/// Runs a closure that blocks on tokio's pool of threads, outside the policy.
///
/// The closure can use [`spawn`](crate::spawn) and [`Handle::current`](crate::Handle::current).
/// As in tokio, `abort` has no effect once it has started. For CPU-bound closures, prefer
/// [`spawn_sync`](crate::spawn_sync). It needs the feature `tokio`.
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
    static OWNER: LazyLock<Arc<Shared>> = LazyLock::new(no_executor);
    let (closure, handle) = box_if_large!(body: F, Box::new, Closure::new(body, &OWNER));
    tokio::task::spawn_blocking(|| closure.run());
    handle
}
