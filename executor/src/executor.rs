//! The executor as its owner sees it.

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use quantime_policies::Policy;

use crate::observe::Observer;
use crate::overrun::Watchdog;
use crate::pinning::CoreClaim;
use crate::remote::Shared;
use crate::runtime::host::Host;
use crate::runtime::{Core, context};
use crate::scheduler::Scheduler;
use crate::task::box_if_large;
use crate::workers::Workers;
use crate::{Builder, Handle, Recorder};

/// Runs futures on one core, or on a [pool](Builder::cores) of them, under a scheduling policy.
///
/// It stays on the thread that built it, because it may own futures that are
/// not `Send`. Other threads reach it through a [`Handle`]. To give it a thread
/// of its own, use [`Builder::start`].
///
/// Dropping it drops every unfinished future, on the thread of its core, and their
/// handles resolve as cancelled.
pub struct Executor {
    first: Runner,
    /// Last, since they may wait for a blocking task that waits for a future of the first core.
    workers: Workers,
}

/// What one core is made of, on its way to its thread.
pub(crate) struct Parts {
    pub(crate) shared: Arc<Shared>,
    pub(crate) index: usize,
    pub(crate) policy: Box<dyn Policy>,
    pub(crate) recorder: Option<Recorder>,
    pub(crate) watchdog: Watchdog,
    pub(crate) host: Host,
    pub(crate) claim: Option<CoreClaim>,
}

/// One core, on the thread that it never leaves. Dropping it drops its futures.
pub(crate) struct Runner {
    core: Box<Core>,
    host: Host,
    claim: Option<CoreClaim>,
    /// Whether its drop may wait for blocking tasks.
    pub(crate) may_block: bool,
    not_send: PhantomData<*const ()>,
}

impl Runner {
    pub(crate) fn new(parts: Parts) -> Self {
        let Parts { shared, index, policy, recorder, watchdog, host, claim } = parts;
        let registry = shared.registries.get(index).cloned();
        let observer = registry.map(|registry| Observer::new(registry, recorder));
        let scheduler = Scheduler::new(policy, observer, index, &shared);
        let core = Box::new(Core::new(scheduler, shared, index, watchdog));
        Self { core, host, claim, may_block: true, not_send: PhantomData }
    }

    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        let _pin = self.claim.as_ref().and_then(CoreClaim::pin);
        context::enter(&self.core, || {
            self.core.while_present(|| self.host.run(&self.core, pin!(future)))
        })
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        context::enter(&self.core, || self.host.shut_down(&self.core, self.may_block));
    }
}

impl Executor {
    /// Starts from the default settings.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn new(first: Runner, workers: Workers) -> Self {
        Self { first, workers }
    }

    /// Runs `future`, and every spawned task, until `future` is done.
    ///
    /// `future` is a service, not a job. Tasks that are unfinished when it
    /// returns go on in the next call. In a pool that holds for the first core, which is this
    /// thread, and for the sockets and timers that were made on it. The others keep running.
    ///
    /// If the executor has a [`core`](Self::core), the thread is pinned to it during the call.
    /// **A thread or child process started meanwhile inherits the pin**, and `available_parallelism`
    /// gives 1, so a rayon pool that is first used from a job has one worker. Start threads and pools
    /// beforehand, or build the executor [`unpinned`](Builder::unpinned). The threads of
    /// `spawn_blocking` are not pinned.
    ///
    /// # Panics
    ///
    /// If called from inside an executor, or if `future` panics. With the feature `tokio`, also
    /// inside a tokio runtime.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        assert!(
            context::with(|core| core.is_none()),
            "`block_on` was called from inside a quantime executor, which would stop all of \
             its tasks: await the future instead"
        );
        self.first.core.set_root_site(std::panic::Location::caller());
        box_if_large!(future: F, Box::pin, self.first.block_on(future))
    }

    /// A handle through which any thread can spawn on this executor.
    pub fn handle(&self) -> Handle {
        Handle::new(Arc::clone(self.first.core.shared()))
    }

    /// The core that [`block_on`](Self::block_on) pins to, if the system lets it. In a pool it is the first.
    ///
    /// It is `None` if unpinned, by choice or [by default](Builder::pinned), and on a system other than Linux.
    pub fn core(&self) -> Option<usize> {
        self.first.claim.as_ref().map(CoreClaim::core)
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.workers.stop();
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor").field("core", &self.core()).finish_non_exhaustive()
    }
}
