//! Runs whose jobs never await, as if their work were a library's.
//!
//! Such a job may have a thread of its own, so even on one core the run is kept as on several.

use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use super::ledger::Outcome;
use super::placement::Placement;
use super::plan::{Plan, PlannedJob};
use super::pooled;
use super::runtime::{Abort, Runtime};
use super::server_clock::Gaps;
use super::time_base::TimeBase;
use super::work::Work;

/// The root future of one run, in wall time.
pub async fn drive(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    placement: &Placement,
) -> Outcome {
    let start = Instant::now();
    let mut outcome = pooled::drive(Inline(runtime), plan, work, TimeBase::Wall, placement).await;
    // A thread cannot tell whether it lost the core to another job or to the host.
    outcome.gaps = Gaps { wall: start.elapsed().into(), ..Gaps::default() };
    outcome.measures.switches_per_job = f64::NAN;
    outcome
}

/// Runs each job on `R` in a single poll.
struct Inline<R>(R);

impl<R: Runtime> Runtime for Inline<R> {
    fn spawn(&self, planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(planned, job);
    }

    fn submit(
        &self,
        planned: &PlannedJob,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Option<Abort> {
        self.0.submit(planned, job)
    }

    async fn between_steps(&self, _steps: u64) {}
}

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

    async fn between_steps(&self, _steps: u64) {}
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

    async fn between_steps(&self, _steps: u64) {}
}
