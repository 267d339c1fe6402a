//! Allocating a task, giving it to a worker, and routing its wakes.

#![allow(unsafe_code)]

use std::sync::Arc;

use async_task::{Builder, ScheduleInfo, WithInfo};

use crate::carried::Carried;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::raw_task::Guarded;
use crate::shared::{Meta, Shared, Task};
use crate::worker::{self, Worker};

/// Makes a task for the executor behind `shared`, on any thread. The caller has boxed a large future.
#[inline]
pub(crate) fn new_task<F>(future: F, shared: &Arc<Shared>) -> (Task, JoinHandle<F::Output>)
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let builder = Builder::new().metadata(Meta::new(Arc::clone(shared), false));
    let (task, handle) = builder.spawn(|_| Guarded::new(future), WithInfo(schedule));
    (task, JoinHandle::new(handle))
}

/// As [`new_task`], for a task of a job. A preemptive executor may poll it on a carrier.
#[inline]
pub(crate) fn new_job_task<F>(
    future: F,
    shared: &Arc<Shared>,
    job: &JobSpec,
    site: Site,
) -> (Task, JoinHandle<F::Output>)
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    if shared.preempts(job) {
        std::hint::cold_path();
        new_task(Carried::future(future, site), shared)
    } else {
        new_task(future, shared)
    }
}

/// Starts a job on the executor behind `shared`, from any thread. See [`Worker::spawn`] for `prefers_here`.
#[inline(always)]
pub(crate) fn spawn<F>(
    shared: &Arc<Shared>,
    job: JobSpec,
    site: Site,
    prefers_here: bool,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (task, handle) = new_job_task(future, shared, &job, site);
    send(shared, task, job, site, prefers_here);
    handle
}

/// Starts a job that runs `body` on a carrier, from any thread.
pub(crate) fn spawn_sync<F, T>(
    shared: &Arc<Shared>,
    job: JobSpec,
    site: Site,
    body: Box<F>,
) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let (task, handle) = new_task(Carried::closure(body, site), shared);
    send(shared, task, job, site, false);
    handle
}

/// Gives a new task to the executor behind `shared`, from any thread.
#[inline(always)]
pub(crate) fn send(
    shared: &Arc<Shared>,
    task: Task,
    mut job: JobSpec,
    site: Site,
    prefers_here: bool,
) {
    worker::with_current(|worker| match worker.filter(|worker| worker.belongs_to(shared)) {
        Some(worker) => worker.spawn(task, &mut job, site, prefers_here),
        None => shared.spawn(task, job, site),
    });
}

/// Starts a service on one `worker`. It goes through the inbox even from that worker's own thread,
/// so that it comes after every job that was sent there.
pub(crate) fn spawn_service_on<F>(
    shared: &Arc<Shared>,
    worker: usize,
    site: Site,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (task, handle) = new_task(future, shared);
    shared.spawn_on(worker, task, JobSpec::service(), site);
    handle
}

/// Starts a job that never leaves the thread of `worker`.
#[inline]
pub(crate) fn spawn_local<F>(
    worker: &Worker,
    job: &JobSpec,
    site: Site,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + 'static,
{
    let builder = Builder::new().metadata(Meta::new(Arc::clone(worker.shared()), true));
    // SAFETY: the future and `schedule` are `'static`, and `schedule` is `Send + Sync`. What remains
    // is that a future that is not `Send` be polled and dropped only on this thread.
    // - `Worker` is not `Sync` and its owner is not `Send`, so this is the only thread it runs on.
    // - `spawn_here` makes that worker the task's home. Both ways to another, `Pool::new_entry` and
    //   `Scheduler::migrate_out`, assert that the task is not local.
    // - If the worker refuses the task, `refuse` cancels or leaks it on this thread.
    // - `schedule` passes the runnable to that worker or to its inbox, and never drops it.
    // - Only the worker empties the inbox, and it does so until every task has ended. If the worker
    //   is leaked instead, a runnable in the inbox keeps the inbox alive through `Meta::shared`.
    // - The output is dropped here or by the `JoinHandle`, which is `Send` only if the output is.
    let (task, handle) =
        unsafe { builder.spawn_unchecked(|_| Guarded::new(future), WithInfo(schedule)) };
    // If the policy panics, this detaches the task. A bare handle would close it behind our back.
    let handle = JoinHandle::new(handle);
    worker.spawn_here(task, job, site, None);
    handle
}

/// What a task's waker calls. It captures nothing, which spares async-task two atomic operations.
#[inline]
fn schedule(task: Task, info: ScheduleInfo) {
    let is_home = |worker: &Worker, meta: &Meta| worker.is(&meta.shared, meta.worker());
    worker::with_current(|worker| match worker.filter(|worker| is_home(worker, task.metadata())) {
        Some(worker) if info.woken_while_running => worker.keep_polled(task),
        Some(worker) => worker.wake(task),
        None => Shared::send_wake(task),
    });
}
