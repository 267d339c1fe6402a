//! An executor on a thread of its own.

use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, thread};

use crate::driver::Driver;
use crate::error::BuildError;
use crate::handle::Handle;
use crate::metrics::ShutdownReport;
use crate::runtime::{Config, Runtime, Started};
use crate::shutdown;
use crate::thread::{owner_of_tokio_thread, with_runner};

/// An executor that runs on threads of its own, one for each core. [`Builder::start`](crate::Builder::start) makes one.
///
/// Dropping it drops every unfinished future, and waits for the threads. That takes until each
/// poll that has begun is over.
///
/// ```
/// let background = quantime::Executor::builder().start()?;
/// let job = background.handle().spawn(async { 6 * 7 }).cancel_on_drop();
/// // Any runtime can await `job`. Here it is another quantime executor.
/// let answer = quantime::Executor::builder().build()?.block_on(job)?;
/// assert_eq!(answer, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping it stops the executor"]
pub struct Background {
    handle: Handle,
    core: Option<usize>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Background {
    pub(crate) fn start(config: Config) -> Result<Self, BuildError> {
        let Started { shared, core, thread } = Runtime::start(config, Driver::of_caller())?;
        Ok(Self { handle: Handle { shared }, core, thread: Some(thread) })
    }

    /// A handle through which any thread can spawn and submit.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// The core that the thread is pinned to, as for [`Executor::core`](crate::Executor::core).
    pub fn core(&self) -> Option<usize> {
        self.core
    }

    /// Does a [graceful shutdown](Handle::shutdown), and then ends the thread. It blocks, but not
    /// for the polls that the report lists as `running`.
    ///
    /// In async code, await [`Handle::shutdown`] and then drop this.
    pub fn shutdown(mut self, within: Duration) -> ShutdownReport {
        let shared = self.handle().shared;
        let position = shared.cancel_log.position();
        let (done, drained) = mpsc::channel::<()>();
        shutdown::begin(&shared, within, done);
        if self.is_own_thread() {
            return ShutdownReport { is_partial: true, ..ShutdownReport::default() };
        }
        // Nothing is sent. The channel closes when the shutdown is done, or the executor has died.
        let _ = drained.recv();
        if !shared.cancel_log.report_since(position).running.is_empty() {
            // The thread ends by itself, after those polls.
            self.thread = None;
        }
        drop(self);
        shared.cancel_log.report_since(position)
    }

    /// A job or a task of tokio's may hold the last reference, and must not wait for itself.
    fn is_own_thread(&self) -> bool {
        let is_own = |shared: &Arc<_>| Arc::ptr_eq(shared, &self.handle.shared);
        with_runner(|runner| runner.is_some_and(|runner| is_own(runner.shared())))
            || owner_of_tokio_thread().is_some_and(|shared| is_own(&shared))
            || self.thread.as_ref().is_some_and(|own| own.thread().id() == thread::current().id())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.handle.shared.stop();
        if !self.is_own_thread() {
            // A panic of the policy has been reported already, and has cancelled every job.
            let _ = self.thread.take().map(thread::JoinHandle::join);
        }
    }
}

impl fmt::Debug for Background {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Background").field("core", &self.core).finish_non_exhaustive()
    }
}
