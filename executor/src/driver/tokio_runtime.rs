//! Building and ending the tokio runtime that serves a worker's I/O.

use std::io;

use tokio::runtime::{Builder, Handle, Runtime};

use super::io_driver::IoDriver;
use crate::pinning::unpinned_affinity;
use crate::thread_config::ThreadConfig;

pub(crate) enum TokioRuntime {
    /// Its tasks and its I/O run on the worker's thread, between our polls.
    Inside(Runtime),
    /// It is the user's, and has threads of its own.
    Beside(Handle),
}

/// What a runtime of our own calls.
pub(crate) struct Hooks<F> {
    /// Called as each of its blocking threads starts.
    pub(crate) on_blocking_thread: F,
    /// Called before and after it sleeps, if the worker needs to know.
    pub(crate) around_park: Option<[fn(); 2]>,
}

impl TokioRuntime {
    pub(crate) fn inside(
        threads: ThreadConfig,
        hooks: Hooks<impl Fn() + Send + Sync + 'static>,
    ) -> io::Result<Runtime> {
        let ThreadConfig { name, stack_size, on_start, on_stop } = threads;
        let mut builder = Builder::new_current_thread();
        if let Some(name) = name {
            builder.thread_name_fn(move || name());
        }
        if let Some(bytes) = stack_size {
            builder.thread_stack_size(bytes);
        }
        let mask = unpinned_affinity();
        builder.on_thread_start(move || {
            // A blocking thread inherits the worker's pin.
            if let Some(mask) = &mask {
                mask.apply();
            }
            (hooks.on_blocking_thread)();
            if let Some(on_start) = &on_start {
                on_start();
            }
        });
        if let Some(on_stop) = on_stop {
            builder.on_thread_stop(move || on_stop());
        }
        if let Some([before, after]) = hooks.around_park {
            builder.on_thread_park(before).on_thread_unpark(after);
        }
        builder.enable_all().build()
    }

    /// The runtime that the caller is in, if any.
    pub(crate) fn outer() -> Option<Self> {
        Handle::try_current().ok().map(Self::Beside)
    }

    pub(crate) fn handle(&self) -> &Handle {
        match self {
            Self::Inside(runtime) => runtime.handle(),
            Self::Beside(handle) => handle,
        }
    }

    /// Its I/O driver, if the worker's thread must serve that.
    pub(crate) fn io_driver(&self) -> Option<IoDriver> {
        matches!(self, Self::Inside(_)).then(|| IoDriver(self.handle().clone()))
    }

    /// Whether the calling thread may wait for blocking tasks, which tokio forbids inside a runtime.
    pub(crate) fn may_block() -> bool {
        Handle::try_current().is_err_and(|error| error.is_missing_context())
    }

    /// Calls `drop_tasks` inside the runtime, since destructors may use it, and then ends a runtime of our
    /// own. `drop_tasks` is given a way to end that sooner, with no wait for its blocking tasks.
    pub(crate) fn shut_down(self, may_block: bool, drop_tasks: impl FnOnce(&mut dyn FnMut())) {
        let thread_is_ending =
            Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
        let handle = self.handle().clone();
        let entered = (!thread_is_ending).then(|| handle.enter());
        let mut runtime = Some(self);
        let mut end_now = || {
            if let Some(Self::Inside(runtime)) = runtime.take() {
                runtime.shutdown_background();
            }
        };
        drop_tasks(&mut end_now);
        drop(entered);
        if !(may_block && Self::may_block()) {
            end_now();
        }
    }
}

/// The tokio runtime of a worker, if it has one, for use on a carrier.
pub(crate) struct TokioContext(Option<Handle>);

impl TokioContext {
    pub(crate) fn current() -> Self {
        Self(Handle::try_current().ok())
    }

    /// A future gets tokio's budget. A closure does not, so that it may call `block_on` itself.
    pub(crate) fn run<R>(&self, is_closure: bool, body: impl FnOnce() -> R) -> R {
        match &self.0 {
            Some(tokio) if !is_closure => tokio.block_on(async { body() }),
            tokio => {
                let _entered = tokio.as_ref().map(Handle::enter);
                body()
            }
        }
    }
}
