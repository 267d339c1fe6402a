//! Starting tasks on the current executor.

use std::panic::Location;

use crate::job::Job;
use crate::join::JoinHandle;
use crate::raw_task::box_if_large;
use crate::{entered, spawner, worker};

/// Starts a new job on the current executor. Use [`Job`] to give it a class or a size.
///
/// # Panics
///
/// Outside an executor, unless the thread has [entered](crate::Handle::enter) one. A blocking
/// closure has entered the executor that queued it.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    box_if_large!(future: F, Box::pin, Job::new().spawn(future))
}

/// Starts a new job on the current core, where it stays, for a future that is not `Send`.
///
/// # Panics
///
/// Outside an executor.
#[track_caller]
pub fn spawn_local<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + 'static,
{
    box_if_large!(future: F, Box::pin, Job::new().spawn_local(future))
}

/// Adds a task to the current job, on its core.
///
/// The tasks of a job share its age, class and order of arrival, so more children
/// buy no more CPU, and a last small step does not queue as a newcomer. The job
/// ends with its last task. Aborting one task leaves the others running.
///
/// A service has no job, and neither has a blocking closure, so there this starts a new one.
///
/// # Panics
///
/// Outside an executor.
#[track_caller]
pub fn spawn_child<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let site = Location::caller();
    box_if_large!(future: F, Box::pin, {
        if worker::with_current(|worker| worker.is_none()) && entered::current().is_some() {
            return spawn(future);
        }
        worker::expect_current("spawn_child", |worker| {
            let (task, handle) = spawner::new_task(future, worker.shared());
            worker.spawn_child(task, site);
            handle
        })
    })
}
