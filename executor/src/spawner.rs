//! Allocating a task, giving it to a core, and routing its wakes. Every way to spawn ends here.

#![allow(unsafe_code)]

mod guarded;

use std::sync::Arc;

use async_task::{Builder, ScheduleInfo, WithInfo};

use self::guarded::Guarded;
use crate::account::Membership;
use crate::driver::{Borrowed, Driver};
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::message::NewTask;
use crate::observe::{ObservedJob, Work};
use crate::raw_task::{Kind, Meta, OffCore, Runnable, Task};
use crate::shared::Shared;
use crate::thread;

/// Makes a task for the executor behind `shared`, on any thread. The caller has boxed a large future.
#[inline]
pub(crate) fn new_task<F>(
    future: F,
    shared: &Arc<Shared>,
    kind: Kind,
) -> (Task, JoinHandle<F::Output>)
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let builder = Builder::new().metadata(Meta::new(shared, kind));
    let wake_all = || Arc::new(shared.inboxes.clone()).into();
    let runtime = if shared.is_default { Driver::borrow(wake_all) } else { Borrowed::default() };
    let (task, output) = builder.spawn(|_| Guarded::new(future, runtime), WithInfo(schedule));
    let handle = JoinHandle::new(&task, output);
    (Task::Ready(task), handle)
}

/// Adds a task to a `job` that tokio schedules.
#[inline(never)]
pub(crate) fn spawn_on_tokio<T: Send + 'static>(
    job: &Arc<ObservedJob>,
    work: Work<T>,
    is_closure: bool,
) -> JoinHandle<T> {
    let driver = job.driver.clone();
    let schedule = move |task: Runnable| {
        let task = OffCore::new(Task::Ready(task));
        match is_closure {
            true => driver.spawn_blocking(|| task.run()),
            false => driver.spawn(async { task.run() }),
        }
    };
    let builder = Builder::new().metadata(Meta::new(&job.shared, Kind::Cooperative));
    let (task, handle) = job.add_task(work, is_closure, |work| {
        let (task, output) = builder.spawn(|_| Guarded::new(work, Borrowed::default()), schedule);
        let handle = JoinHandle::new(&task, output);
        (task, handle)
    });
    task.schedule();
    handle
}

/// Has `body` run in the caller's `tracing` span, if the feature `tokio` is on.
pub(crate) fn in_current_span<T>(body: impl FnOnce() -> T) -> impl FnOnce() -> T {
    #[cfg(feature = "tokio")]
    let span = tracing::Span::current();
    move || {
        #[cfg(feature = "tokio")]
        let _entered = span.enter();
        body()
    }
}

/// As [`new_task`], for a closure that can be preempted.
pub(crate) fn new_closure<T: Send + 'static>(
    body: Box<impl FnOnce() -> T + Send + 'static>,
    shared: &Arc<Shared>,
) -> (Task, JoinHandle<T>) {
    new_task(async move { body() }, shared, Kind::Closure)
}

/// Starts a job on the executor behind `shared`, from any thread.
///
/// `job` is lent, and is moved only where it must be, since copying it would be felt on each spawn.
#[inline(always)]
pub(crate) fn spawn<F>(
    shared: &Arc<Shared>,
    job: &mut JobSpec,
    site: Site,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    spawn_through(send, shared, job, site, future)
}

/// As [`spawn`], with another way to `send` the task to a core.
#[inline(always)]
pub(crate) fn spawn_through<F>(
    send: impl FnOnce(&Arc<Shared>, Task, &mut JobSpec, Site),
    shared: &Arc<Shared>,
    job: &mut JobSpec,
    site: Site,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    if let Some(job) = ObservedJob::if_left_to_tokio(shared, job, site) {
        return spawn_on_tokio(&job, Box::pin(future), false);
    }
    let (task, handle) = new_task(future, shared, shared.kind(job.is_service));
    send(shared, task, job, site);
    handle
}

/// As [`spawn`], for a closure. It has no await point, so it cannot be a service.
pub(crate) fn spawn_sync<T: Send + 'static>(
    shared: &Arc<Shared>,
    job: JobSpec,
    site: Site,
    body: Box<impl FnOnce() -> T + Send + 'static>,
) -> JoinHandle<T> {
    let mut job = JobSpec { is_service: false, ..job };
    if let Some(job) = ObservedJob::if_left_to_tokio(shared, &job, site) {
        return spawn_on_tokio(&job, Box::pin(async { body() }), true);
    }
    let (task, handle) = new_closure(body, shared);
    send(shared, task, &mut job, site);
    handle
}

/// Gives the first task of a `job` to the executor behind `shared`, from any thread.
#[inline(always)]
pub(crate) fn send(shared: &Arc<Shared>, task: Task, job: &mut JobSpec, site: Site) {
    thread::with_core(|core| match core.filter(|core| core.belongs_to(shared)) {
        Some(core) => core.spawn(task, job, site),
        None => shared.spawn(task, job, site),
    });
}

/// Gives a further task of a parallel job to the executor behind `shared`, from any thread.
pub(crate) fn send_member(shared: &Arc<Shared>, task: Task, of: Membership, site: Site) {
    let at = shared.clock.read();
    thread::with_core(|core| match core.filter(|core| core.belongs_to(shared)) {
        Some(core) => core.spawn_member(task, of, site, at),
        None => shared.spawn_member(NewTask::of_member(task, of, site, at)),
    });
}

/// Starts a service on one `core`. It goes through the inbox even from that core's own thread,
/// so that it comes after every job that was sent there.
pub(crate) fn spawn_service_on<F>(
    shared: &Arc<Shared>,
    core: usize,
    site: Site,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (task, handle) = new_task(future, shared, Kind::Cooperative);
    shared.spawn_on(core, task, JobSpec::service(), site);
    handle
}

/// Starts a job that never leaves the calling thread, if that is the home of a core.
#[inline]
pub(crate) fn spawn_local<F>(job: &JobSpec, site: Site, future: F) -> Option<JoinHandle<F::Output>>
where
    F: Future + 'static,
{
    thread::with_runner(|runner| runner.filter(|runner| runner.is_home()).map(drop))?;
    thread::with_core(|core| {
        let core = core?;
        let builder = Builder::new().metadata(Meta::new(core.shared(), Kind::Local));
        // SAFETY: the future and `schedule` are `'static`, and `schedule` is `Send + Sync`. What remains
        // is that a future that is not `Send` be polled and dropped only on this thread.
        // - A core has one home thread. Other threads that hold the core pass it there before a local
        //   task is polled or cancelled, and only that thread tears it down.
        // - `spawn_here` makes this core the task's. Each way to another, `Pool::new_entry` and
        //   `Scheduler::migrate_out`, asserts that the task is not local.
        // - If the core refuses the task, `refuse` cancels or leaks it on this thread.
        // - `schedule` passes the runnable to that core or to its inbox, and never drops it.
        // - The teardown empties the inbox until every task has ended. If the home is leaked instead, it
        //   keeps the core alive, and a runnable in the inbox keeps that alive through its anchor.
        // - The output is dropped here or by the `JoinHandle`, which is `Send` only if the output is.
        let (task, output) = unsafe {
            builder
                .spawn_unchecked(|_| Guarded::new(future, Borrowed::default()), WithInfo(schedule))
        };
        // If the policy panics, this detaches the task. A bare handle would close it behind our back.
        let handle = JoinHandle::new(&task, output);
        core.spawn_here(Task::Ready(task), job, site, None);
        Some(handle)
    })
}

/// What a task's waker calls. It captures nothing, which spares async-task two atomic operations.
#[inline]
fn schedule(task: Runnable, info: ScheduleInfo) {
    if info.woken_while_running {
        return thread::with_runner(|runner| match runner {
            Some(runner) => runner.keep(task),
            None => Shared::send_wake(Task::Ready(task)),
        });
    }
    thread::with_core(|core| {
        let meta = task.metadata();
        match core.filter(|core| core.is(meta.shared(), meta.core())) {
            Some(core) => core.wake(Task::Ready(task)),
            None => Shared::send_wake(Task::Ready(task)),
        }
    });
}
