//! A runtime for one run, which is started and dropped on a thread of its own.
//!
//! That thread keeps the runtime apart from any that the caller is in. It also lets the caller stop
//! waiting for a drop that a stuck handler holds up.

use std::panic;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use super::error::BenchError;
use crate::error::BuildError;
use crate::executor::Builder;
use crate::handle::Handle;
use crate::job::Job;
use crate::pinning::spawn_thread;

const LONGEST_STOP: Duration = Duration::from_secs(5);

enum Spawner {
    Tokio(tokio::runtime::Handle),
    Quantime(Handle),
}

pub(super) struct Server {
    /// Says in an error what was running, such as "under tokio".
    pub(super) stage: String,
    spawner: Spawner,
    /// Nothing is sent: closing it makes the thread drop the runtime.
    running: Sender<()>,
    /// It closes once the runtime has been dropped.
    stopped: Receiver<()>,
}

impl Server {
    /// Starts the runtime that `#[tokio::main]` would, with this many workers.
    pub(super) fn tokio(
        stage: String,
        workers: usize,
        on_thread_stop: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self, BuildError> {
        Self::start(stage, move || {
            let runtime = tokio::runtime::Builder::new_multi_thread()
                .worker_threads(workers)
                .on_thread_stop(on_thread_stop)
                .enable_all()
                .build()?;
            Ok((Spawner::Tokio(runtime.handle().clone()), runtime))
        })
    }

    pub(super) fn quantime(stage: String, builder: Builder) -> Result<Self, BuildError> {
        Self::start(stage, move || {
            let background = builder.start()?;
            Ok((Spawner::Quantime(background.handle()), background))
        })
    }

    fn start<R>(
        stage: String,
        build: impl FnOnce() -> Result<(Spawner, R), BuildError> + Send + 'static,
    ) -> Result<Self, BuildError> {
        let (built, outcome) = mpsc::channel();
        let (running, stop) = mpsc::channel();
        let (has_stopped, stopped) = mpsc::channel();
        let thread = spawn_thread("quantime-bench", move || match build() {
            Ok((spawner, runtime)) => {
                drop(built.send(Ok(spawner)));
                let _ = stop.recv();
                drop(runtime);
                drop(has_stopped);
            }
            Err(error) => drop(built.send(Err(error))),
        })?;
        let Ok(spawner) = outcome.recv() else {
            panic::resume_unwind(thread.join().expect_err("only a panic sends nothing"));
        };
        Ok(Self { stage, spawner: spawner?, running, stopped })
    }

    pub(super) fn spawn(
        &self,
        route: &'static str,
        request: impl Future<Output = ()> + Send + 'static,
    ) {
        match &self.spawner {
            Spawner::Tokio(handle) => drop(handle.spawn(request)),
            Spawner::Quantime(handle) => drop(Job::new().class(route).spawn_on(handle, request)),
        }
    }

    /// Drops the runtime with its tasks, and waits a bounded time for its threads to end.
    pub(super) fn stop(self, time_limit: Duration) -> Result<(), BenchError> {
        drop(self.running);
        match self.stopped.recv_timeout(time_limit.min(LONGEST_STOP)) {
            Err(RecvTimeoutError::Timeout) => Err(BenchError::StillRunning { stage: self.stage }),
            _ => Ok(()),
        }
    }
}
