//! Who races, and on which core.

use std::fmt;
use std::time::Duration;

use core_affinity::CoreId;
use quantime::{Builder, Executor, Handle, Job, policy};

use super::TimeBase;
use super::driver::{Runtime, drive};
use super::plan::{Plan, PlannedJob};
use super::run::Outcome;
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
    Quantime { policy: String, quantum: Option<Duration> },
    Tokio { name: &'static str, yield_every: Option<Duration> },
}

impl Contender {
    /// `policies`, and then tokio in each of its settings.
    pub fn lineup(policies: Vec<String>, quantum: Option<Duration>) -> Vec<Self> {
        let peers = TOKIO_SETTINGS.map(|(name, yield_every)| Self::Tokio { name, yield_every });
        policies.into_iter().map(|policy| Self::Quantime { policy, quantum }).chain(peers).collect()
    }

    pub fn is_peer(&self) -> bool {
        matches!(self, Self::Tokio { .. })
    }

    pub fn runtime(&self) -> &'static str {
        if self.is_peer() { "tokio" } else { "quantime" }
    }

    pub fn policy(&self) -> &str {
        match self {
            Self::Quantime { policy, .. } => policy,
            Self::Tokio { name, .. } => name,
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
            Self::Quantime { policy, quantum } => {
                // Exact sizes would flatter `auto`, so it gets them only if `hints=on` asks.
                let is_blind = policy.trim_start().starts_with("auto") && !policy.contains("hints");
                let policy = &format!("{policy}{}", if is_blind { ":hints=off" } else { "" });
                // The thread is pinned already, for tokio's sake. A long poll here is the host's doing.
                let mut builder = Executor::builder()
                    .policy(policy::parse(policy)?)
                    .unpinned()
                    .without_tokio()
                    .on_overrun(Duration::MAX, |_| ());
                if let Some(quantum) = *quantum {
                    builder = builder.quantum(quantum);
                }
                let executor =
                    plan.workload.policy_classes().fold(builder, Builder::class).build()?;
                let quantime = Quantime::new(executor.handle(), plan);
                Ok(executor.block_on(drive(quantime, plan, work, time_base, placement)))
            }
            Self::Tokio { yield_every, .. } => {
                // tokio at its best: no drivers to poll, and no delay for arrivals from another thread.
                let runtime = tokio::runtime::Builder::new_current_thread()
                    .global_queue_interval(1)
                    .build()
                    .map_err(Error::Tokio)?;
                let steps_per_yield =
                    yield_every.map(|span| (span.as_nanos() / STEP.as_nanos()) as u64);
                let tokio = Tokio { handle: runtime.handle().clone(), steps_per_yield };
                Ok(runtime.block_on(drive(tokio, plan, work, time_base, placement)))
            }
        }
    }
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
}

impl Runtime for Quantime {
    fn spawn(&self, planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.templates[planned.class].clone().size(planned.size).spawn_on(&self.handle, job));
    }

    fn between_steps(&self, _steps: u64) -> impl Future<Output = ()> + Send {
        quantime::checkpoint()
    }
}

struct Tokio {
    handle: tokio::runtime::Handle,
    steps_per_yield: Option<u64>,
}

impl Runtime for Tokio {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        drop(self.handle.spawn(job));
    }

    async fn between_steps(&self, steps: u64) {
        if self.steps_per_yield.is_some_and(|period| steps.is_multiple_of(period)) {
            tokio::task::yield_now().await;
        }
    }
}

/// The cores of the thread that serves and of the one that generates load. `None` is unpinned.
#[derive(Clone, Copy)]
pub struct Placement {
    server: Option<CoreId>,
    generator: Option<CoreId>,
}

impl Placement {
    pub fn choose(core: Option<usize>) -> Result<Self, Error> {
        let builder = core.map_or_else(Executor::builder, |core| Executor::builder().pin_to(core));
        let server = builder.build()?.core().map(|id| CoreId { id });
        let generator = core_affinity::get_core_ids()
            .unwrap_or_default()
            .into_iter()
            .find(|&core| Some(core) != server);
        Ok(Self { server, generator: server.and(generator) })
    }

    pub fn pin_server(&self) {
        self.server.map(core_affinity::set_for_current);
    }

    /// Says whether the calling thread is now clear of the server's core.
    pub fn pin_generator(&self) -> bool {
        self.server.is_none() || self.generator.is_some_and(core_affinity::set_for_current)
    }
}
