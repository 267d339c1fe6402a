//! PS-FCFS on OS threads, for closures that have no checkpoints.

mod pool;
mod queue;

use std::fmt;
use std::sync::Arc;

use quantime_policies::PolicyError;

use self::pool::Pool;
use crate::admission::{Admission, Limits, Permits, SubmitError};
use crate::error::BuildError;
use crate::join::JoinHandle;
use crate::pinning::{CoreClaim, Pinning};

const MOST_THREADS: usize = 1_024;

/// Runs closures on N threads that are pinned to one core. The rest wait in order of arrival.
///
/// The kernel shares the core among the N, so the closures need no change. `quantime tune
/// --threads` chooses N. A closure that has started cannot be aborted, and one that blocks keeps
/// its thread. One that is aborted while it waits ends when a thread is next free, or when its place
/// is needed. Dropping the pool cancels the closures that wait, and waits for the others.
///
/// The kernel switches threads only every few milliseconds, so a short closure can wait that long. There are
/// no classes, metrics or recordings. Prefer [`spawn_sync`](crate::spawn_sync), unless signals are ruled out.
///
/// A closure that is queued from an executor can [`spawn`](crate::spawn) on it.
///
/// ```
/// let threads = quantime::Threads::builder(4).max_waiting(100).build()?;
/// let sum = threads.try_submit(|| (1..=100).sum::<u32>())?;
/// assert_eq!(quantime::Executor::builder().build()?.block_on(sum)?, 5_050);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Threads {
    pool: Arc<Pool>,
    admission: Admission,
    claim: Option<CoreClaim>,
}

/// Configures [`Threads`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ThreadsBuilder {
    cap: usize,
    pinning: Pinning,
    limits: Limits,
}

impl ThreadsBuilder {
    /// Pins the threads to this core. By default one is chosen as for [`Builder::pinned`](crate::Builder::pinned).
    pub fn pin_to(mut self, core: usize) -> Self {
        self.pinning = Pinning::Core(core);
        self
    }

    /// Leaves the threads free to move between cores.
    pub fn unpinned(mut self) -> Self {
        self.pinning = Pinning::Unpinned;
        self
    }

    /// Bounds the submitted closures that wait for a thread.
    pub fn max_waiting(mut self, closures: usize) -> Self {
        self.limits.waiting = Some(closures);
        self
    }

    /// Starts the threads.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or a thread cannot start.
    pub fn build(self) -> Result<Threads, BuildError> {
        crate::sys::probe_filter();
        let admission = Admission::new(self.limits, Default::default(), 1)?;
        let claim = CoreClaim::several(self.pinning, 1)?.pop();
        let pool = Pool::new(claim.as_ref().map(CoreClaim::core));
        let threads = Threads { pool, admission, claim };
        threads.set_cap(self.cap)?;
        Ok(threads)
    }
}

impl Threads {
    /// Settings for `cap` threads, from 1 to 1,024.
    pub fn builder(cap: usize) -> ThreadsBuilder {
        ThreadsBuilder { cap, pinning: Pinning::AnyCore, limits: Limits::default() }
    }

    /// Queues a closure, whatever the limit. Any thread or runtime can await the handle.
    pub fn spawn<T: Send + 'static>(
        &self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        self.pool.push(body, Permits::default())
    }

    /// Queues a closure if there is room.
    ///
    /// # Errors
    ///
    /// If as many as [`max_waiting`](ThreadsBuilder::max_waiting) wait already.
    pub fn try_submit<T: Send + 'static>(
        &self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> Result<JoinHandle<T>, SubmitError> {
        let permits = self.try_reserve()?;
        Ok(self.pool.push(body, permits))
    }

    /// Queues a closure once there is room. Dropping the future gives up the wait.
    ///
    /// # Errors
    ///
    /// If the pool has closed, as for [`Handle::submit`](crate::Handle::submit). Only its drop closes it.
    #[expect(clippy::manual_async_fn, reason = "an `async fn` would hold `body` twice")]
    pub fn submit<T: Send + 'static>(
        &self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<JoinHandle<T>, SubmitError>> {
        async move {
            let permits = match self.try_reserve() {
                Ok(permits) => permits,
                Err(_) => self.admission.reserve("").await?,
            };
            Ok(self.pool.push(body, permits))
        }
    }

    /// Changes N. Threads past a lower one end when their closures do.
    ///
    /// # Errors
    ///
    /// If `cap` is not from 1 to 1,024, or a thread cannot start.
    pub fn set_cap(&self, cap: usize) -> Result<(), BuildError> {
        if !(1..=MOST_THREADS).contains(&cap) {
            let allowed = format!("a whole number from 1 to {MOST_THREADS}");
            return Err(PolicyError::invalid("cap N", cap, allowed).into());
        }
        Ok(self.pool.resize(cap)?)
    }

    /// The core that the threads are pinned to. It is `None` if unpinned by choice, or on a system other than Linux.
    pub fn core(&self) -> Option<usize> {
        self.claim.as_ref().map(CoreClaim::core)
    }

    fn try_reserve(&self) -> Result<Permits, SubmitError> {
        self.admission.try_reserve("").or_else(|_| {
            self.pool.cancel_aborted();
            self.admission.try_reserve("")
        })
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.pool.stop();
    }
}

impl fmt::Debug for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Threads").field("core", &self.core()).finish_non_exhaustive()
    }
}
