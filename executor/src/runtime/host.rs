//! Running with tokio: on a runtime of our own that shares the thread, or beside the user's.

mod alarm;
mod deferral;
mod guest;
#[cfg(feature = "tower")]
mod in_place;
mod pump;

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};

use tokio::runtime::{Builder, Handle, Runtime};

pub(super) use self::guest::Guest;
use super::{Core, context};
use crate::handle::entered;
use crate::pinning::unpinned_affinity;
use crate::remote::Shared;
use crate::thread_config::ThreadConfig;

/// Whose drivers serve tokio's sockets and timers.
pub(crate) enum Host {
    None,
    /// Its tasks and its drivers run on our thread, between polls.
    Own(Runtime),
    /// It has threads of its own.
    Outer(Handle),
}

impl Host {
    pub(crate) fn none() -> Self {
        Self::None
    }

    pub(crate) fn own(shared: &Arc<Shared>, threads: &ThreadConfig) -> io::Result<Self> {
        let mut builder = Builder::new_current_thread();
        builder.enable_all();
        configure_blocking_threads(&mut builder, threads.clone(), Arc::downgrade(shared));
        if shared.team.is_some() {
            // A core is idle only once tokio's own tasks have nothing to do either.
            let rest = |core: &Core| core.guest.is_asleep.get() && core.may_rest();
            builder.on_thread_park(move || _ = context::with(|core| core.map(rest)));
            builder.on_thread_unpark(|| _ = context::with(|core| core.map(Core::end_rest)));
        }
        let runtime = builder.build()?;
        runtime.spawn(pump::task());
        Ok(Self::Own(runtime))
    }

    /// The runtime that the caller is in.
    pub(crate) fn outer() -> Option<Self> {
        Handle::try_current().ok().map(Self::Outer)
    }

    /// The same runtime for another core, unless it is tied to one thread.
    pub(crate) fn share(&self) -> Option<Self> {
        if let Self::Outer(handle) = self { Some(Self::Outer(handle.clone())) } else { None }
    }

    /// Lets the executor's handles enter this runtime, unless an earlier core has given its own.
    pub(crate) fn publish(&self, shared: &Shared) {
        match self {
            Self::None => {}
            Self::Own(runtime) => _ = shared.tokio.set(runtime.handle().clone()),
            Self::Outer(handle) => _ = shared.tokio.set(handle.clone()),
        }
    }

    pub(crate) fn run<F: Future>(&self, core: &Core, root: Pin<&mut F>) -> F::Output {
        match self {
            Self::None => core.run(root),
            Self::Own(runtime) => runtime.block_on(pump::root(core, root)),
            // Each `block_on` brings a fresh budget, without which `consume_budget` never yields.
            Self::Outer(handle) => core.run_by(root, || {
                core.guest.settle_beside();
                handle.block_on(async {
                    let stop = core.run_until_stop();
                    // Today tokio defers nothing here. If it did, it would forget those wakers.
                    core.guest.marker.flush().await;
                    stop
                })
            }),
        }
    }

    /// Whether the calling thread may wait for blocking tasks, which tokio forbids inside a runtime.
    pub(crate) fn may_block() -> bool {
        Handle::try_current().is_err_and(|error| error.is_missing_context())
    }

    /// Our futures go first, and inside the runtime, since their destructors may use it.
    pub(crate) fn shut_down(&mut self, core: &Core, may_block: bool) {
        let thread_is_ending =
            Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
        let host = std::mem::replace(self, Self::None);
        let handle = match &host {
            Self::Own(runtime) => Some(runtime.handle()),
            Self::Outer(handle) => Some(handle),
            Self::None => None,
        };
        let entered = handle.filter(|_| !thread_is_ending).map(Handle::enter);
        core.shut_down();
        drop(entered);
        if let (Self::Own(runtime), false) = (host, may_block && Self::may_block()) {
            runtime.shutdown_background();
        }
    }
}

/// Gives a runtime's blocking threads the user's settings, and frees them of the pin that they inherit.
fn configure_blocking_threads(
    builder: &mut Builder,
    threads: ThreadConfig,
    executor: Weak<Shared>,
) {
    let ThreadConfig { name, stack_size, on_start, on_stop } = threads;
    if let Some(name) = name {
        builder.thread_name_fn(move || name());
    }
    if let Some(bytes) = stack_size {
        builder.thread_stack_size(bytes);
    }
    let mask = unpinned_affinity();
    builder.on_thread_start(move || {
        if let Some(mask) = &mask {
            mask.apply();
        }
        entered::enter_until_exit(&executor);
        if let Some(on_start) = &on_start {
            on_start();
        }
    });
    if let Some(on_stop) = on_stop {
        builder.on_thread_stop(move || on_stop());
    }
}
