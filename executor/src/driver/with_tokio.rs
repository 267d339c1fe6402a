//! The driver with the feature `tokio`.

use std::task::{Context, Poll, Waker};
use std::{io, thread};

use tokio::runtime::{Builder, EnterGuard, Handle, Runtime, RuntimeFlavor};
use tokio::task::coop::{RestoreOnPending, has_budget_remaining, poll_proceed};

use super::borrowed::{self, Borrowed};
use crate::pinning::unpinned_affinity;
use crate::thread_config::ThreadConfig;

/// It is empty for an executor that was built without tokio.
#[derive(Clone, Default)]
pub(crate) struct Driver(Option<Handle>);

impl Driver {
    /// The runtime that the caller is in, if any.
    pub(crate) fn of_caller() -> Self {
        Self(Handle::try_current().ok())
    }

    pub(crate) fn handle(&self) -> Option<&Handle> {
        self.0.as_ref()
    }

    #[inline]
    pub(crate) fn exists(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn enter(&self) -> Option<EnterGuard<'_>> {
        self.handle().and_then(borrowed::enter)
    }

    /// The caller's runtime, for a task of the default executor. Its end wakes what `wake_all` gives.
    pub(crate) fn borrow(wake_all: impl FnOnce() -> Waker) -> Borrowed {
        Borrowed::of_caller(wake_all)
    }

    /// The caller's runtime if its clock is paused. That clock would run ahead of work that it cannot see.
    pub(crate) fn if_paused() -> Option<Self> {
        Handle::try_current().ok().filter(borrowed::is_paused).map(|handle| Self(Some(handle)))
    }

    /// Runs `body` as async code of the runtime, so with tokio's budget.
    pub(crate) fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        match &self.0 {
            Some(handle) => handle.block_on(async { body() }),
            None => body(),
        }
    }

    /// Dropping the result puts tokio's budget back, so that each poll starts with all of it.
    #[inline]
    pub(crate) fn save_budget() -> Poll<RestoreOnPending> {
        poll_proceed(&mut Context::from_waker(Waker::noop()))
    }

    #[inline]
    pub(crate) fn is_out_of_budget() -> bool {
        !has_budget_remaining()
    }

    /// How many of its threads can stand in for one that is held up.
    pub(crate) fn spare_workers(&self) -> usize {
        let multi = self.handle().filter(|own| own.runtime_flavor() == RuntimeFlavor::MultiThread);
        multi.map_or(0, |handle| handle.metrics().num_workers() - 1)
    }

    /// Wakes a worker, which takes over the sockets and the queue of one that is held up.
    pub(crate) fn wake_worker(&self) {
        self.spawn(async {});
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.handle().map(|handle| handle.spawn(task));
    }

    pub(crate) fn spawn_blocking(&self, body: impl FnOnce() + Send + 'static) {
        self.handle().map(|handle| handle.spawn_blocking(body));
    }

    /// Shows `visit` a number for each worker that changes as it gets on, and is odd while it sleeps. If the
    /// executor `borrows` its callers' runtimes, their workers follow.
    pub(crate) fn for_each_worker(&self, borrows: bool, mut visit: impl FnMut(u64)) {
        let mut workers = |handle: &Handle| {
            let metrics = handle.metrics();
            for index in 0..metrics.num_workers() {
                visit(std::cfg_select! {
                    target_has_atomic = "64" => {{
                        let busy = metrics.worker_total_busy_duration(index).as_micros() as u64;
                        metrics.worker_park_unpark_count(index) + 2 * busy
                    }}
                    _ => 2 * (index + metrics.num_alive_tasks()) as u64 + 1,
                });
            }
        };
        self.handle().map(&mut workers);
        borrows.then(|| borrowed::for_each_runtime(workers));
    }
}

/// A runtime that an executor has built. Dropping it waits for its blocking tasks.
pub(crate) struct OwnRuntime(Option<Runtime>);

impl OwnRuntime {
    /// Builds what `#[tokio::main]` would. Each of its threads calls `enter` first and `leave` last.
    pub(crate) fn build(
        workers: usize,
        threads: ThreadConfig,
        (enter, leave): (impl Fn() + Send + Sync + 'static, fn()),
    ) -> io::Result<Option<Self>> {
        let ThreadConfig { name, stack_size, on_start, on_stop } = threads;
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(workers);
        name.map(|name| builder.thread_name_fn(move || name()));
        stack_size.map(|bytes| builder.thread_stack_size(bytes));
        let mask = unpinned_affinity();
        builder.on_thread_start(move || {
            // A pinned job may have started this thread.
            mask.inspect(|mask| mask.apply());
            enter();
            on_start.as_ref().inspect(|hook| hook());
        });
        builder.on_thread_stop(move || {
            on_stop.as_ref().inspect(|hook| hook());
            leave();
        });
        builder.enable_all().build().map(|runtime| Some(Self(Some(runtime))))
    }

    pub(crate) fn driver(&self) -> Driver {
        Driver(self.0.as_ref().map(|runtime| runtime.handle().clone()))
    }
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        // tokio refuses to wait in async code, and cannot on a thread that is ending.
        if !Handle::try_current().is_err_and(|error| error.is_missing_context()) {
            thread::scope(|scope| {
                drop(thread::Builder::new().spawn_scoped(scope, || self.0 = None));
            });
            if let Some(runtime) = self.0.take() {
                runtime.shutdown_background();
            }
        }
    }
}
