//! Putting workers on threads: building an executor, running it, and ending it.
//!
//! The first worker runs on the thread that calls `block_on`, and each other one has a thread of its
//! own. They end in this order:
//!
//! 1. Every other worker is told to stop, and leaves its run loop.
//! 2. Once all have, each drops its futures and its tokio runtime. Until then a job on any worker
//!    may still use the sockets and timers of any other.
//! 3. The threads are joined last, since one may wait for a blocking task that waits for a future of
//!    the first worker.

mod config;
#[cfg(feature = "tokio")]
mod in_tokio;
mod runner;
mod threads;

use std::io;
use std::sync::Arc;

use quantime_policies::admission::AdmissionControl;
use quantime_policies::{Policy, PolicyError};

pub(crate) use self::config::Config;
use self::runner::{Parts, Runner};
use self::threads::WorkerThreads;
use crate::admission::Admission;
use crate::class_names::Declared;
use crate::clock::Clock;
use crate::driver::TokioRuntime;
use crate::error::BuildError;
use crate::job_spec::Site;
use crate::metrics::{Registry, Setup};
use crate::pinning::CoreClaim;
use crate::preempt::{self, CarrierPool, Carriers, PreemptConfig};
use crate::raw_task::MOST_WORKERS;
use crate::shared::Shared;

/// The fields are dropped in order, which takes steps 2 and 3.
pub(crate) struct Runtime {
    first: Runner,
    others: WorkerThreads,
}

impl Runtime {
    /// Builds an executor whose first worker belongs to this thread. `outer` is the user's tokio runtime.
    pub(crate) fn build(
        mut config: Config,
        outer: Option<TokioRuntime>,
    ) -> Result<Self, BuildError> {
        if config.uses_tokio && outer.is_some() {
            // Jobs start that runtime's blocking threads, which would inherit a pin and keep it.
            config.unpin_by_default();
        }
        if let Some(quantum) = config.quantum {
            config.settings = config.settings.with_quantum(quantum)?;
        }
        config.policy.configure(&config.settings)?;
        check_preemption(config.preempt)?;
        let control = AdmissionControl::new(config.latency_target, &config.settings, config.cores)?;
        if let Some(control) = &control {
            config.policy = control.watch(config.policy);
        }
        let forks = fork_policy(&mut config)?;
        let shared = Arc::new(share(&config, control)?);
        let mut claims = CoreClaim::several(config.pinning, config.cores)?.into_iter();
        let carriers = CarrierPool::new(config.preempt, config.threads.clone(), config.cores);
        let mut parts = |index: usize, policy: Box<dyn Policy>| -> Result<Parts, BuildError> {
            #[cfg(feature = "tokio")]
            let tokio = config
                .uses_tokio
                .then(|| in_tokio::runtime_for(&shared, outer.as_ref(), &config.threads))
                .transpose()?;
            #[cfg(not(feature = "tokio"))]
            let tokio: Option<TokioRuntime> = None;
            let (recorder, watchdog) = (config.recorder.clone(), config.watchdog.clone());
            let claim = claims.next();
            let carriers = Carriers::new(
                Arc::clone(&carriers),
                index,
                claim.as_ref().map(CoreClaim::core),
                tokio.as_ref().and_then(TokioRuntime::io_driver),
            );
            Ok(Parts {
                carriers,
                shared: Arc::clone(&shared),
                index,
                policy,
                recorder,
                watchdog,
                tokio,
                claim,
            })
        };
        if let Some(recorder) = &config.recorder {
            recorder.describe(&Setup {
                policy: &*config.policy,
                quantum: config.quantum,
                cores: config.cores,
                is_preemptive: config.preempt.is_on,
                serves_io: cfg!(feature = "tokio") && config.uses_tokio && outer.is_none(),
                latency_target: config.latency_target,
            });
        }
        let first = Runner::new(parts(0, config.policy)?);
        let mut others = WorkerThreads::new(Arc::clone(&shared));
        for (policy, index) in forks.into_iter().zip(1..) {
            others.start(parts(index, policy)?, &config.threads)?;
        }
        Ok(Self { first, others })
    }

    pub(crate) fn block_on<F: Future>(&self, site: Site, future: F) -> F::Output {
        self.first.block_on(site, future)
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        self.first.shared()
    }

    /// The core that the first worker is pinned to, if it is.
    pub(crate) fn core(&self) -> Option<usize> {
        self.first.core()
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.others.stop();
    }
}

/// Installs the signal's handler if preemption was asked for. A system that cannot preempt is no error.
fn check_preemption(config: PreemptConfig) -> Result<(), PolicyError> {
    if config.cap == 0 {
        return Err(PolicyError::invalid("max_long_polls", 0, "a whole number of 1 or more"));
    }
    if !config.is_on && config.signal.is_none() {
        return Ok(());
    }
    let allowed = match preempt::install_handler(config.signal).map_err(|error| error.kind()) {
        Err(io::ErrorKind::AlreadyExists) => {
            "one that has no handler yet; choose another with `Builder::preemption_signal`"
        }
        Err(io::ErrorKind::InvalidInput) => {
            "the number of a signal that can be handled, such as SIGUSR2"
        }
        _ => return Ok(()),
    };
    let signal = config.signal.map_or("SIGURG".to_owned(), |signal| signal.to_string());
    Err(PolicyError::invalid("preemption signal", signal, allowed))
}

/// Gives a policy for each worker after the first.
fn fork_policy(config: &mut Config) -> Result<Vec<Box<dyn Policy>>, PolicyError> {
    let cores = config.cores;
    let refuse = |allowed: &str| PolicyError::invalid("number of cores", cores, allowed);
    if !(1..=MOST_WORKERS).contains(&cores) {
        return Err(refuse(&format!("a whole number from 1 to {MOST_WORKERS}")));
    }
    if cores > 1 && config.clock.is_some() {
        return Err(refuse("1 with an injected clock, which is the time of one core"));
    }
    let policies: Option<Vec<_>> = (1..cores).map(|_| config.policy.fork()).collect();
    policies.ok_or_else(|| refuse("1, or a policy that implements `Policy::fork`"))
}

fn share(config: &Config, control: Option<AdmissionControl>) -> Result<Shared, PolicyError> {
    let named = config.settings.classes().map(|class| class.name().to_owned());
    let declared = Declared::new(named.chain(config.policy.declared_classes()));
    let mut shared =
        Shared::new(Clock::new(config.clock.clone()), config.cores, config.policy.weighs_classes());
    shared.policy_has_cap = config.policy.cap().is_some();
    shared.is_preemptive = config.preempt.is_on && config.clock.is_none();
    shared.admission =
        Admission::new(config.limits, declared.clone())?.with_classes(&config.settings, control)?;
    if config.has_metrics {
        let now = shared.clock.instant();
        shared
            .registries
            .resize_with(config.cores, || Arc::new(Registry::new(now, declared.clone())));
    }
    shared.declared = declared;
    Ok(shared)
}
