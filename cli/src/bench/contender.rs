//! Who races.

use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quantime::{Builder, Executor, Handle, Job, policy};
use quantime_model::without_unasked_hints;

use super::driver::{drive, drive_opaque};
use super::ledger::Outcome;
use super::opaque::{Blocking, Rayon};
use super::placement::Placement;
use super::plan::{Plan, PlannedJob};
use super::runtime::{Abort, Runtime};
use super::time_base::TimeBase;
use super::work::{STEP, Work};
use crate::error::Error;

const TOKIO_SETTINGS: [(&str, Option<Duration>); 3] = [
    ("no-yield", None),
    ("yield:50us", Some(Duration::from_micros(50))),
    ("yield:1ms", Some(Duration::from_millis(1))),
];

/// Whatever can run in a race.
pub trait Entrant: fmt::Display {
    type Error;

    /// Runs `plan` on a new executor, on the calling thread.
    fn run(
        &self,
        plan: &Plan,
        work: &Work,
        time_base: TimeBase,
        placement: &Placement,
    ) -> Result<Outcome, Self::Error>;
}

pub enum Contender {
    Quantime {
        policy: String,
        quantum: Option<Duration>,
        /// Whether `auto` sees the sizes of jobs even if `policy` does not say `hints=on`.
        has_hints: bool,
    },
    Tokio {
        name: &'static str,
        yield_every: Option<Duration>,
    },
    /// A preemptive executor, whose jobs have no checkpoints.
    Preemptive {
        policy: String,
        quantum: Option<Duration>,
        max_long_polls: Option<usize>,
    },
    Opaque(OpaquePeer),
}

/// The usual ways to run code that has no await points.
#[derive(Clone, Copy)]
pub enum OpaquePeer {
    Inline,
    SpawnBlocking,
    Rayon,
}

impl Contender {
    /// `policies`, and then tokio in each of its settings.
    pub fn lineup(policies: Vec<String>, quantum: Option<Duration>) -> Vec<Self> {
        let peers = TOKIO_SETTINGS.map(|(name, yield_every)| Self::Tokio { name, yield_every });
        policies
            .into_iter()
            .map(|policy| Self::Quantime { policy, quantum, has_hints: false })
            .chain(peers)
            .collect()
    }

    pub fn is_peer(&self) -> bool {
        matches!(self, Self::Tokio { .. } | Self::Opaque(_))
    }

    pub fn runtime(&self) -> &'static str {
        match self {
            Self::Quantime { .. } | Self::Preemptive { .. } => "quantime",
            Self::Opaque(OpaquePeer::Rayon) => "rayon",
            Self::Tokio { .. } | Self::Opaque(_) => "tokio",
        }
    }

    pub fn policy(&self) -> &str {
        match self {
            Self::Quantime { policy, .. } | Self::Preemptive { policy, .. } => policy,
            Self::Tokio { name, .. } => name,
            Self::Opaque(OpaquePeer::Inline) => "inline",
            Self::Opaque(OpaquePeer::SpawnBlocking) => "spawn_blocking",
            Self::Opaque(OpaquePeer::Rayon) => "spawn_fifo",
        }
    }
}

impl Entrant for Contender {
    type Error = Error;

    fn run(
        &self,
        plan: &Plan,
        work: &Work,
        time_base: TimeBase,
        placement: &Placement,
    ) -> Result<Outcome, Error> {
        match self {
            Self::Quantime { policy, quantum, has_hints } => {
                let policy = if *has_hints { policy } else { &without_unasked_hints(policy) };
                let executor = placement.place(builder(policy, *quantum, plan)?).build()?;
                let quantime = Quantime::new(executor.handle(), plan);
                Ok(executor.block_on(drive(quantime, plan, work, time_base, placement)))
            }
            Self::Tokio { yield_every, .. } => {
                let runtime = tokio_on(placement).build().map_err(Error::Tokio)?;
                let tokio = Tokio::new(&runtime, *yield_every, plan);
                Ok(runtime.block_on(drive(tokio, plan, work, time_base, placement)))
            }
            Self::Preemptive { policy, quantum, max_long_polls } => {
                let mut builder = builder(&without_unasked_hints(policy), *quantum, plan)?;
                if let Some(polls) = *max_long_polls {
                    builder = builder.max_long_polls(polls);
                }
                let executor = placement.place_with_helpers(builder.preemptive()).build()?;
                let quantime = Quantime::new(executor.handle(), plan);
                Ok(executor.block_on(drive_opaque(quantime, plan, work, placement)))
            }
            Self::Opaque(peer) => peer.run(plan, work, placement),
        }
    }
}

impl OpaquePeer {
    fn run(self, plan: &Plan, work: &Work, placement: &Placement) -> Result<Outcome, Error> {
        match self {
            Self::Inline => {
                let runtime = tokio_on(placement).build().map_err(Error::Tokio)?;
                let tokio = Tokio::new(&runtime, None, plan);
                Ok(runtime.block_on(drive_opaque(tokio, plan, work, placement)))
            }
            Self::SpawnBlocking => {
                // The kernel balances these threads, which it could not if each had a pin.
                let (mut builder, cores) = (tokio_on(placement), placement.clone());
                builder.on_thread_start(move || cores.confine());
                let runtime = builder.build().map_err(Error::Tokio)?;
                let blocking = Blocking(runtime.handle().clone());
                Ok(runtime.block_on(drive_opaque(blocking, plan, work, placement)))
            }
            Self::Rayon => {
                // This runtime only waits for the run to end.
                let waiter = tokio::runtime::Builder::new_current_thread().build();
                let run = drive_opaque(Rayon::new(placement)?, plan, work, placement);
                Ok(waiter.map_err(Error::Tokio)?.block_on(run))
            }
        }
    }
}

/// The settings of an executor for `plan`, apart from its cores.
fn builder(policy: &str, quantum: Option<Duration>, plan: &Plan) -> Result<Builder, Error> {
    // A long poll here is either planned, or the host's doing.
    let mut builder = Executor::builder()
        .policy(policy::parse(policy)?)
        .without_tokio()
        .on_overrun(Duration::MAX, |_| ());
    if let Some(quantum) = quantum {
        builder = builder.quantum(quantum);
    }
    Ok(plan.workload.policy_classes().fold(builder, Builder::class))
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.runtime(), self.policy())
    }
}

struct Quantime {
    handle: Handle,
    /// A job of each class.
    templates: Vec<Job>,
}

impl Quantime {
    fn new(handle: Handle, plan: &Plan) -> Self {
        let templates = plan.workload.classes().iter().map(|class| {
            let job = if class.name == "default" {
                Job::new()
            } else {
                Job::new().class(class.name.clone())
            };
            class.deadline.into_iter().fold(job, Job::deadline)
        });
        Self { handle, templates: templates.collect() }
    }

    fn job(&self, planned: &PlannedJob) -> Job {
        self.templates[planned.class].clone().size(planned.size)
    }
}

impl Runtime for Quantime {
    fn spawn(&self, planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.job(planned).spawn_on(&self.handle, job));
    }

    fn submit(
        &self,
        planned: &PlannedJob,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Option<Abort> {
        let task = self.job(planned).try_submit_on(&self.handle, job).ok()?;
        Some(Box::new(move || task.abort()))
    }

    fn between_steps(&self, _steps: u64) -> impl Future<Output = ()> + Send {
        quantime::checkpoint()
    }
}

struct Tokio {
    handle: tokio::runtime::Handle,
    steps_per_yield: Option<u64>,
    has_workers: bool,
}

impl Tokio {
    fn new(runtime: &tokio::runtime::Runtime, yield_every: Option<Duration>, plan: &Plan) -> Self {
        Self {
            handle: runtime.handle().clone(),
            steps_per_yield: yield_every.map(|span| (span.as_nanos() / STEP.as_nanos()) as u64),
            has_workers: plan.cores > 1,
        }
    }

    fn start(&self, job: impl Future<Output = ()> + Send + 'static) -> tokio::task::JoinHandle<()> {
        let task = self.handle.spawn(job);
        // A worker keeps its last spawn where no other can take it. This pushes the job out of there.
        if self.has_workers && tokio::task::try_id().is_some() {
            drop(self.handle.spawn(async {}));
        }
        task
    }
}

/// tokio at its best: no drivers to poll, and no delay for arrivals from another thread.
fn tokio_on(placement: &Placement) -> tokio::runtime::Builder {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    if placement.cores() > 1 {
        let (placement, started) = (placement.clone(), AtomicUsize::new(0));
        builder = tokio::runtime::Builder::new_multi_thread();
        builder.worker_threads(placement.cores());
        builder.on_thread_start(move || placement.pin_worker(started.fetch_add(1, Relaxed)));
    }
    builder.global_queue_interval(1);
    builder
}

impl Runtime for Tokio {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.start(job));
    }

    fn submit(
        &self,
        _planned: &PlannedJob,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Option<Abort> {
        let task = self.start(job);
        Some(Box::new(move || task.abort()))
    }

    async fn between_steps(&self, steps: u64) {
        if self.steps_per_yield.is_some_and(|period| steps.is_multiple_of(period)) {
            tokio::task::yield_now().await;
        }
    }
}
