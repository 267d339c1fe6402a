//! The executor as its owner sees it.

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use crate::pinning::CoreClaim;
use crate::runtime::host::Host;
use crate::runtime::{Core, context};
use crate::{Builder, Handle};

/// Runs futures on one core under a scheduling policy.
///
/// It stays on the thread that built it, because it may own futures that are
/// not `Send`. Other threads reach it through a [`Handle`]. To give it a thread
/// of its own, use [`Builder::start`].
///
/// Dropping it drops every unfinished future, on this thread, and their
/// handles resolve as cancelled.
pub struct Executor {
    core: Box<Core>,
    host: Host,
    claim: Option<CoreClaim>,
    not_send: PhantomData<*const ()>,
}

impl Executor {
    /// Starts from the default settings.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn from_parts(core: Core, host: Host, claim: Option<CoreClaim>) -> Self {
        Self { core: Box::new(core), host, claim, not_send: PhantomData }
    }

    /// Runs `future`, and every spawned task, until `future` is done.
    ///
    /// `future` is a service, not a job. Tasks that are unfinished when it
    /// returns go on in the next call.
    ///
    /// The thread is pinned during the call. **A thread started meanwhile
    /// inherits the pin**, and so do all the workers of a rayon pool that is
    /// first used from a job. Start threads and pools beforehand. The threads of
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
        let _pin = self.claim.as_ref().and_then(CoreClaim::pin);
        context::enter(&self.core, || self.host.run(&self.core, pin!(future)))
    }

    /// A handle through which any thread can spawn on this executor.
    pub fn handle(&self) -> Handle {
        Handle::new(Arc::clone(self.core.shared()))
    }

    /// The core that [`block_on`](Self::block_on) pins to.
    ///
    /// It is `None` if unpinned by choice, or on a system other than Linux.
    pub fn core(&self) -> Option<usize> {
        self.claim.as_ref().map(CoreClaim::core)
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        context::enter(&self.core, || self.host.shut_down(&self.core));
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor").field("core", &self.core()).finish_non_exhaustive()
    }
}
