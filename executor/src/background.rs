//! An executor on a thread of its own.

use std::sync::mpsc;
use std::time::Duration;
use std::{fmt, panic, thread};

use crate::runtime::context;
use crate::thread_config::ThreadConfig;
use crate::{BuildError, Executor, Handle, ShutdownReport};

/// An executor that runs on threads of its own, one for each core. [`Builder::start`](crate::Builder::start) makes one.
///
/// Dropping it drops every unfinished future, and waits for the threads. That takes until each
/// running job's next checkpoint.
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
    pub(crate) fn start(
        config: &ThreadConfig,
        build: impl FnOnce() -> Result<Executor, BuildError> + Send + 'static,
    ) -> Result<Self, BuildError> {
        let (started, start) = mpsc::channel();
        let run = move || match build() {
            Ok(executor) => {
                // It is about to run, so the first jobs may count on it.
                if let Some(team) = &executor.handle().shared.team {
                    team.set_absent(0, false);
                }
                drop(started.send(Ok((executor.handle(), executor.core()))));
                executor.block_on(executor.handle().shared.stopping());
            }
            Err(error) => drop(started.send(Err(error))),
        };
        let thread = config.spawn("quantime", |config| config.with_hooks(run))?;
        let Ok(started) = start.recv() else {
            panic::resume_unwind(thread.join().expect_err("only a panic sends nothing"));
        };
        started.map(|(handle, core)| Self { handle, core, thread: Some(thread) })
    }

    /// A handle through which any thread can spawn and submit.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// The core that the thread is pinned to, as for [`Executor::core`].
    pub fn core(&self) -> Option<usize> {
        self.core
    }

    /// Does a [graceful shutdown](Handle::shutdown), and then ends the thread. It blocks.
    ///
    /// In async code, await [`Handle::shutdown`] and then drop this.
    pub fn shutdown(self, within: Duration) -> ShutdownReport {
        let shared = self.handle().shared;
        let position = shared.cancelled.position();
        let (done, drained) = mpsc::channel::<()>();
        self.handle.shut_down_and(within, move || drop(done));
        if self.is_own_thread() {
            return ShutdownReport { is_partial: true, ..ShutdownReport::default() };
        }
        // Nothing is sent. The channel closes when the shutdown is done, or the executor has died.
        let _ = drained.recv();
        drop(self);
        ShutdownReport::of(shared.cancelled.since(position))
    }

    /// A job may hold the last reference, and must not wait for itself.
    fn is_own_thread(&self) -> bool {
        context::with(|core| core.is_some_and(|core| core.owns(&self.handle.shared)))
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
