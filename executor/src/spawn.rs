//! Starting tasks on the current executor.

use std::panic::Location;

use crate::job::Job;
use crate::job_spec::JobSpec;
use crate::join::JoinHandle;
use crate::raw_task::box_if_large;
use crate::{spawner, thread};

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
/// Outside an executor, and in a job that can be preempted, whose polls run on other threads.
#[track_caller]
pub fn spawn_local<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + 'static,
{
    box_if_large!(future: F, Box::pin, Job::new().spawn_local(future))
}

/// Runs a closure as a job that the policy can preempt at any instruction, on any executor.
///
/// It replaces `spawn_blocking` and rayon for CPU-bound work. The closure runs on a helper thread,
/// but only while the policy gives its job the core. If it blocks, other jobs get the core.
///
/// An abort never unwinds the closure. It keeps its place in line, and its handle
/// resolves as cancelled when it returns. It can ask [`is_cancelled`](crate::task::is_cancelled) to
/// stop early. Dropping the executor waits for it too.
///
/// ```
/// # quantime::Executor::builder().build().unwrap().block_on(async {
/// let sum = quantime::spawn_sync(|| (1..=1_000_u64).sum::<u64>());
/// assert_eq!(sum.await.unwrap(), 500_500);
/// # });
/// ```
///
/// [`Builder::preemptive`](crate::Builder::preemptive) says what preemption needs from the system.
///
/// # Panics
///
/// Outside an executor.
#[track_caller]
pub fn spawn_sync<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    box_if_large!(body: F, Box::new, Job::new().spawn_sync(body))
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
        let added = thread::wait_for_core(|core| {
            let Some(core) = core else { return Err(future) };
            let (task, handle) = spawner::new_task(future, core.shared(), core.shared().kind(false));
            core.spawn_child(task, site);
            Ok(handle)
        });
        match added {
            Ok(handle) => handle,
            Err(future) => thread::expect_executor("spawn_child", |shared| {
                spawner::spawn(shared, &mut JobSpec::default(), site, future)
            }),
        }
    })
}
