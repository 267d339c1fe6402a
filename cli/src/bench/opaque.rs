//! The pools that services pass work to if it never awaits.

use std::pin::pin;
use std::task::{Context, Waker};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use super::placement::Placement;
use super::plan::PlannedJob;
use super::runtime::Runtime;

/// Runs a job that never awaits.
fn finish(job: impl Future<Output = ()>) {
    let poll = pin!(job).poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll.is_ready(), "a job with no checkpoints ends in one poll");
}

/// A task passes each job to `spawn_blocking`, as the handler of a request would.
pub struct Blocking(pub tokio::runtime::Handle);

impl Runtime for Blocking {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.0.spawn(async { drop(tokio::task::spawn_blocking(|| finish(job))) }));
    }
}

/// A pool with one pinned thread for each core.
pub struct Rayon(ThreadPool);

impl Rayon {
    pub fn new(placement: &Placement) -> Result<Self, ThreadPoolBuildError> {
        let builder = ThreadPoolBuilder::new().num_threads(placement.cores());
        let placement = placement.clone();
        builder.start_handler(move |index| placement.pin_worker(index)).build().map(Self)
    }
}

impl Runtime for Rayon {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn_fifo(|| finish(job));
    }
}
