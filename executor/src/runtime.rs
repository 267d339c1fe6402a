//! Building an executor, running it, and ending it.
//!
//! The first core's home is the thread that calls `block_on`, and each other one has a thread of its
//! own. They end in this order:
//!
//! 1. Every other core is told to stop, and leaves its run loop.
//! 2. Once all have, each drops its futures, and releases the polls that are stopped.
//! 3. Those polls run to their ends, while tokio still serves them.
//! 4. A tokio runtime of our own ends last, and waits for its blocking tasks.

mod config;
mod observing;
mod threads;

use std::io;
use std::panic::{Location, resume_unwind};
use std::sync::{Arc, mpsc};

use quantime_policies::admission::AdmissionControl;
use quantime_policies::{Auto, Policy, PolicyError};

pub(crate) use self::config::{Config, all_cores};
use self::threads::HomeThreads;
use crate::admission::{Admission, Target};
use crate::class_names::Declared;
use crate::clock::{Clock, steady_time};
use crate::core::Core;
use crate::driver::{Driver, OwnRuntime};
use crate::error::BuildError;
use crate::guests::{Guests, ShortPath};
use crate::job_spec::Site;
use crate::metrics::{Recorder, Registry, Setup, Sight, Tally};
use crate::pinning::CoreClaim;
use crate::raw_task::MOST_CORES;
use crate::shared::Shared;
use crate::sys;
use crate::thread::{self, Crew, Home, PreemptConfig};

/// Its fields are dropped in the order of steps 2 to 4.
pub(crate) struct Runtime {
    first: Home,
    others: HomeThreads,
    rest: Rest,
}

struct Rest {
    crew: Arc<Crew>,
    tokio: Option<OwnRuntime>,
    claims: Vec<CoreClaim>,
}

/// An executor on a thread of its own.
pub(crate) struct Started {
    pub(crate) shared: Arc<Shared>,
    /// The CPU that the first core is pinned to, if it is.
    pub(crate) core: Option<usize>,
    pub(crate) thread: std::thread::JoinHandle<()>,
}

impl Runtime {
    /// Builds an executor on a new thread, which runs it until it is told to stop.
    pub(crate) fn start(config: Config, outer: Driver) -> Result<Started, BuildError> {
        sys::probe_filter();
        let (threads, (started, start)) = (config.threads.clone(), mpsc::channel());
        let run = move || match Self::build(config, outer) {
            Ok(runtime) => {
                let shared = runtime.shared();
                // The first core is about to run, so the first jobs may count on it.
                shared.set_absent(0, false);
                drop(started.send(Ok((Arc::clone(shared), runtime.core()))));
                runtime.block_on(Location::caller(), shared.stopped());
            }
            Err(error) => drop(started.send(Err(error))),
        };
        let thread = threads.spawn("quantime", |threads| threads.with_hooks(run))?;
        let Ok(started) = start.recv() else {
            resume_unwind(thread.join().expect_err("only a panic sends nothing"));
        };
        started.map(|(shared, core)| Started { shared, core, thread })
    }

    /// Builds an executor whose first core belongs to this thread. `outer` is the caller's tokio runtime.
    pub(crate) fn build(mut config: Config, outer: Driver) -> Result<Self, BuildError> {
        sys::probe_filter();
        let observes = observing::apply(&mut config);
        let (cores, is_default_policy) = (config.cores.unwrap_or(1), config.policy.is_none());
        let mut policy = config.policy.take().unwrap_or_else(|| Box::new(Auto::new()));
        if let Some(quantum) = config.quantum {
            config.settings = config.settings.with_quantum(quantum)?;
        }
        policy.configure(&config.settings)?;
        check_preemption(config.preempt)?;
        let control = AdmissionControl::new(config.latency_target, &config.settings, cores)?;
        let control = control
            .filter(|_| !observes)
            .map(|control| Target::new(control, steady_time(config.clock.clone())));
        if let Some(control) = &control {
            policy = control.watch(policy);
        }
        let forks = fork_policy(&mut *policy, cores, &config)?;
        let shared = Arc::new(share(&config, &*policy, cores, control, observes)?);
        let claims = CoreClaim::several(config.pinning, cores)?;
        // On the short path requests run in tokio's order, and on its CPUs.
        let has_guests = cfg!(feature = "tower")
            && shared.is_preemptive
            && match config.preempt.short_path {
                ShortPath::Learned => {
                    is_default_policy && !policy.weighs_classes() && claims.is_empty()
                }
                forced => forced == ShortPath::Always,
            };
        let tokio = start_tokio(&config, &shared, outer, has_guests)?;
        if let Some(recorder) = &config.recorder {
            recorder.describe(&Setup {
                policy: (!observes).then_some(&*policy),
                quantum: config.quantum,
                cores: if observes { all_cores() } else { cores },
                is_preemptive: config.preempt.is_on,
                latency_target: config.latency_target.filter(|_| !observes),
            });
        }
        config.recorder.iter().filter(|_| config.is_default).for_each(Recorder::flush_at_exit);
        let core = |(index, policy): (usize, Box<dyn Policy>)| {
            let (recorder, watchdog) = (config.recorder.clone(), config.watchdog.clone());
            let core = Core::new(
                Arc::clone(&shared),
                index,
                policy,
                recorder,
                watchdog,
                config.preempt.cap,
            );
            (core, claims.get(index).map(CoreClaim::core))
        };
        let all = [policy].into_iter().chain(forks).enumerate().map(core);
        let crew =
            Arc::new(Crew::new(Arc::clone(&shared), all, config.preempt, config.threads.clone()));
        let mut runtime = Self {
            first: Home::new(Arc::clone(&crew), 0),
            others: HomeThreads::new(Arc::clone(&crew)),
            rest: Rest { crew: Arc::clone(&crew), tokio, claims },
        };
        if shared.driver().exists() && !observes {
            crew.start_monitors()?;
        }
        if has_guests {
            shared.guests.get_or_init(|| Guests::new(cores, Arc::new(crew)));
        }
        (1..cores).try_for_each(|index| runtime.others.start(index, &config.threads))?;
        Ok(runtime)
    }

    pub(crate) fn block_on<F: Future>(&self, site: Site, future: F) -> F::Output {
        self.first.block_on(site, future)
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.rest.crew.shared
    }

    /// The CPU that the first core is pinned to, if it is.
    pub(crate) fn core(&self) -> Option<usize> {
        self.rest.claims.first().map(CoreClaim::core)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.others.stop();
    }
}

impl Drop for Rest {
    fn drop(&mut self) {
        self.crew.end(|| self.tokio = None);
    }
}

/// Gives the executor behind `shared` the `outer` runtime, or else a new one, which is returned.
fn start_tokio(
    config: &Config,
    shared: &Arc<Shared>,
    outer: Driver,
    has_guests: bool,
) -> io::Result<Option<OwnRuntime>> {
    let (mut own, mut driver) = (None, if config.uses_tokio { outer } else { Driver::default() });
    if config.uses_tokio && !driver.exists() {
        let workers = match config.is_default {
            // It serves only the jobs of callers that have no runtime.
            true => 1,
            // A guest may be held up, so there must be another worker.
            false => config.cores.unwrap_or_else(all_cores).max(1 + usize::from(has_guests)),
        };
        let hooks = thread::tokio_hooks(Arc::downgrade(shared));
        own = OwnRuntime::build(workers, config.threads.clone(), hooks)?;
        driver = own.as_ref().map(OwnRuntime::driver).unwrap_or_default();
    }
    shared.driver.get_or_init(|| driver);
    Ok(own)
}

/// Installs the signal's handler if preemption was asked for. A system that cannot preempt is no error.
fn check_preemption(config: PreemptConfig) -> Result<(), PolicyError> {
    if config.cap == 0 {
        return Err(PolicyError::invalid("max_long_polls", 0, "a whole number of 1 or more"));
    }
    if !config.is_on && config.signal.is_none() {
        return Ok(());
    }
    let allowed = match thread::install_handler(config.signal).map_err(|error| error.kind()) {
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

/// Gives a policy for each core after the first.
fn fork_policy(
    policy: &mut dyn Policy,
    cores: usize,
    config: &Config,
) -> Result<Vec<Box<dyn Policy>>, PolicyError> {
    let refuse = |allowed: &str| PolicyError::invalid("number of cores", cores, allowed);
    if !(1..=MOST_CORES).contains(&cores) {
        return Err(refuse(&format!("a whole number from 1 to {MOST_CORES}")));
    }
    if cores > 1 && config.clock.is_some() {
        return Err(refuse("1 with an injected clock, which is the time of one core"));
    }
    let policies: Option<Vec<_>> = (1..cores).map(|_| policy.fork()).collect();
    policies.ok_or_else(|| refuse("1, or a policy that implements `Policy::fork`"))
}

fn share(
    config: &Config,
    policy: &dyn Policy,
    cores: usize,
    control: Option<Target>,
    observes: bool,
) -> Result<Shared, PolicyError> {
    let named = config.settings.classes().map(|class| class.name().to_owned());
    let declared = Declared::new(named.chain(policy.declared_classes()));
    let mut shared = Shared::new(Clock::new(config.clock.clone()), cores, policy.weighs_classes());
    shared.policy_has_cap = policy.cap().is_some();
    shared.is_preemptive = config.preempt.is_on && config.clock.is_none();
    shared.admission = Admission::new(config.limits, declared.clone(), cores)?
        .with_classes(&config.settings, control)?;
    let registry = || Arc::new(Registry::new(shared.clock.instant(), declared.clone()));
    if config.has_metrics {
        shared.registries.resize_with(cores, registry);
    }
    if observes {
        let registry = shared.registries.first().cloned().unwrap_or_else(registry);
        shared.tally = Some(Tally::new(registry, config.recorder.clone()));
    }
    if config.clock.is_none() {
        shared.sight = Sight::new(config.recorder.clone());
    }
    shared.is_default = config.is_default;
    shared.declared = declared;
    Ok(shared)
}
