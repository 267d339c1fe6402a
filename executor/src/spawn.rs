//! Starting tasks on the current executor.

use std::panic::{Location, resume_unwind};

use crate::admission::SubmitError;
use crate::handle::Handle;
use crate::job::Job;
use crate::job_handle::JobHandle;
use crate::join::JoinHandle;
use crate::raw_task::box_if_large;
use crate::{class_names, global, spawner, thread};

/// Starts a new job on the [current](crate::Handle::current) executor, from any thread or runtime. Use [`Job`] to
/// give it a class or a size.
///
/// It replaces a second runtime for futures that compute. On the default executor, its class is the place of the call.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (site, mut job) = (Location::caller(), Job::new());
    box_if_large!(future: F, Box::pin, global::with_executor(|shared| {
        if shared.is_default {
            job = job.class(class_names::of_site(site));
        }
        spawner::spawn(shared, &mut job.spec, site, future)
    }))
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

/// Runs a closure that computes, in place of tokio's `spawn_blocking`. It works on any thread, with no set-up.
///
/// ```
/// # quantime::Handle::current().block_on(async {
/// let sum = quantime::spawn_sync(|| (1..=1_000_u64).sum::<u64>());
/// assert_eq!(sum.await.unwrap(), 500_500);
/// # });
/// ```
///
/// The policy can [preempt](crate::Builder::preemptive) the closure at any instruction, on any executor, so a
/// cheap one need not wait for an expensive one. If it blocks, other jobs get the core.
///
/// In a job, the closure belongs to that job. It shares its age, class, deadline, limits, metrics and
/// `tracing` span. Elsewhere it is a new job on the [current](crate::Handle::current) executor, and its class is
/// the place of the call, such as `src/main.rs:12:5`.
///
/// Dropping the handle detaches the closure, and [`cancel_on_drop`](JoinHandle::cancel_on_drop) aborts it. One that
/// has not started then never does. An abort never unwinds one that has: its handle resolves as cancelled when
/// it returns, and it can ask [`is_cancelled`](crate::task::is_cancelled) to stop early.
#[track_caller]
#[doc(alias = "spawn_blocking")]
pub fn spawn_sync<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    box_if_large!(body: F, Box::new, match JobHandle::of_current_executor() {
        Some(job) => job.spawn_sync(body),
        None => Job::new().class(class_names::of_site(Location::caller())).spawn_sync(body),
    })
}

/// Runs `future` as a job, unless it would miss the [latency target](crate::Builder::latency_target) or exceed a
/// limit. It gives overload control to a handler in any framework.
///
/// The job's class is the place of the call, and it keeps the caller's `tracing` span. Dropping the result cancels
/// it, and a panic in it goes on in the caller.
///
/// ```
/// # quantime::Handle::current().block_on(async {
/// let sum = quantime::try_run(async { (1..=1_000_u64).sum::<u64>() }).await;
/// assert_eq!(sum, Ok(500_500));
/// # });
/// ```
///
/// # Errors
///
/// If the job is refused, or is dropped because it is too late or the executor shuts down. Answer with the status
/// 503. With the feature `tower`, axum does that by itself.
#[track_caller]
pub fn try_run<F>(future: F) -> impl Future<Output = Result<F::Output, SubmitError>> + Send + use<F>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    #[cfg(feature = "tokio")]
    let future = tracing::Instrument::in_current_span(future);
    let job = Job::new().class(class_names::of_site(Location::caller()));
    let job = job.try_submit_on(&Handle::current(), future).map(JoinHandle::cancel_on_drop);
    async {
        job?.await.map_err(|error| match error.try_into_panic() {
            Ok(payload) => resume_unwind(payload),
            Err(error) if error.is_hopeless() => SubmitError::Overloaded,
            Err(_) => SubmitError::Closed,
        })
    }
}

/// Adds a task to the current job, on its core.
///
/// The tasks of a job share its age, class and order of arrival, so more children
/// buy no more CPU, and a last small step does not queue as a newcomer. The job
/// ends with its last task. Aborting one task leaves the others running.
///
/// Outside a job, as in a service, this starts a new one.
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
            Err(future) => match JobHandle::current() {
                Some(job) => job.spawn(future),
                None => Job::new().spawn(future),
            },
        }
    })
}
