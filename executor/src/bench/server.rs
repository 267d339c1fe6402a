//! A runtime for one run, which is started and dropped on other threads than the caller's.
//!
//! That keeps it apart from any runtime that the caller is in. It also lets the caller stop waiting
//! for a drop that a stuck handler holds up.

use std::panic::resume_unwind;
use std::sync::mpsc;
use std::time::Duration;

use crate::pinning::spawn_thread;
use crate::{Background, BuildError, Builder, Job};

const THREAD_NAME: &str = "quantime-bench";

pub(super) enum Server {
    Tokio(tokio::runtime::Runtime),
    Quantime(Background),
}

impl Server {
    /// Starts the runtime that `#[tokio::main]` would, with this many workers.
    pub(super) fn tokio(
        workers: usize,
        on_thread_stop: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self, BuildError> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder.worker_threads(workers).on_thread_stop(on_thread_stop).enable_all();
        Self::start(move || Ok(Self::Tokio(builder.build()?)))
    }

    pub(super) fn quantime(builder: Builder) -> Result<Self, BuildError> {
        Self::start(|| builder.start().map(Self::Quantime))
    }

    fn start(
        build: impl FnOnce() -> Result<Self, BuildError> + Send + 'static,
    ) -> Result<Self, BuildError> {
        spawn_thread(THREAD_NAME, build)?.join().unwrap_or_else(|panic| resume_unwind(panic))
    }

    pub(super) fn spawn(
        &self,
        route: &'static str,
        request: impl Future<Output = ()> + Send + 'static,
    ) {
        match self {
            Self::Tokio(runtime) => drop(runtime.spawn(request)),
            Self::Quantime(own) => drop(Job::new().class(route).spawn_on(&own.handle(), request)),
        }
    }

    /// Drops the runtime with its tasks. Returns whether its threads ended `within` that time.
    pub(super) fn stop(self, within: Duration) -> Result<bool, BuildError> {
        let (sender, stopped) = mpsc::channel();
        spawn_thread(THREAD_NAME, move || {
            drop(self);
            _ = sender.send(());
        })?;
        Ok(stopped.recv_timeout(within).is_ok())
    }
}
