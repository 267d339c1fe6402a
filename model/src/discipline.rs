//! A policy as the model sees it: code to run, an ideal that no code can run, or both.

mod parse;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::{ClassId, Policy, PolicyError, Settings};

pub use self::parse::without_unasked_hints;
use crate::{ModelError, Workload};

/// A rank that can jump anywhere is looked at about this often in a job of mean size, or more.
const LOOKS_PER_JOB: f64 = 50.0;

/// A policy to [`predict`](crate::predict) or to simulate.
///
/// Parse one from a policy string. A bare name means the ideal policy, with no
/// quantum, levels or starvation guard unless options give it those. So `rr` is
/// processor sharing, and `rr:quantum=1ms` is round robin.
///
/// ```
/// use quantime_model::{Discipline, Simulation, Workload};
///
/// let workload = Workload::new("exp:5ms".parse()?, 0.5)?;
/// let ideal: Discipline = "rr".parse()?;
/// let real = ideal.clone().with_quantum(std::time::Duration::from_millis(1));
/// let simulation = Simulation::new().jobs(1_000);
/// assert!(simulation.run(&workload, &ideal)?.switches_per_job.is_none());
/// assert!(simulation.run(&workload, &real)?.switches_per_job.is_some());
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone)]
pub struct Discipline {
    name: String,
    make: Arc<dyn Fn() -> Result<Box<dyn Policy>, PolicyError> + Send + Sync>,
    quantum: Option<Duration>,
    theory: Theory,
    is_guarded: bool,
    /// Whether it may read the sizes of a class, whose profile is dear to build.
    reads_sizes: bool,
    /// Whether it is known to drop late jobs.
    pub(crate) drops: bool,
    /// The classes that options name, and any weight that they give.
    class_options: Vec<(String, Option<f64>)>,
}

/// Which result of queueing theory describes a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Theory {
    Ideal(Ideal),
    /// Any order that is blind to size and class and never preempts.
    Blind,
    PreemptiveLcfs,
    /// The ranks of the classes are the policy's.
    Priority {
        preempts: bool,
    },
    Sjf,
    Psjf,
    Srpt,
    /// The policy's rank function, if it has one.
    Rank,
}

/// Sharing with no quantum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ideal {
    /// Among the `cap` oldest jobs.
    Ps {
        cap: usize,
    },
    /// Among classes by weight, and equally within each.
    Gps,
    Las,
}

impl Discipline {
    /// Exactly this policy, which may be your own. A [`Soap`](quantime_policies::Soap) can be predicted too.
    ///
    /// A rank closure with no quantum of its own gets the largest power of ten
    /// that is at most a fiftieth of the mean size.
    pub fn new<P: Policy + Clone + Sync>(policy: P) -> Self {
        Self {
            name: "this policy".to_owned(),
            is_guarded: policy.rank_model().is_some_and(|model| model.is_guarded()),
            make: Arc::new(move || Ok(Box::new(policy.clone()))),
            quantum: None,
            reads_sizes: true,
            drops: false,
            theory: Theory::Rank,
            class_options: Vec::new(),
        }
    }

    /// Gives the policy this quantum, unless it has its own. An ideal policy becomes the real one.
    #[must_use]
    pub fn with_quantum(mut self, quantum: Duration) -> Self {
        self.quantum = Some(quantum);
        if matches!(self.theory, Theory::Ideal(_)) {
            self.theory = Theory::Rank;
            self.name += " with a quantum";
        }
        self
    }

    pub(crate) fn theory(&self) -> Theory {
        self.theory
    }

    pub(crate) fn is_guarded(&self) -> bool {
        self.is_guarded
    }

    /// The weight of each class, which an option may override.
    pub(crate) fn weights(&self, workload: &Workload) -> Vec<f64> {
        let option = |name: &str| {
            self.class_options
                .iter()
                .rev()
                .find_map(|(class, weight)| weight.filter(|_| class == name))
        };
        workload.classes().iter().map(|class| option(&class.name).unwrap_or(class.weight)).collect()
    }

    /// Refuses an option for a class that does not exist, which would otherwise do nothing.
    pub(crate) fn check_classes(&self, workload: &Workload) -> Result<(), ModelError> {
        let names: Vec<&str> = workload.classes().iter().map(|class| class.name.as_str()).collect();
        match self.class_options.iter().find(|(class, _)| !names.contains(&class.as_str())) {
            Some((class, _)) => Err(ModelError::invalid(
                "class in a policy option",
                class,
                format!("one of {names:?}"),
            )),
            None => Ok(()),
        }
    }

    /// The policy, configured as by an executor, and told of the default class only.
    pub(crate) fn start(&self, workload: &Workload) -> Result<Box<dyn Policy>, ModelError> {
        Ok(self.start_on(1, workload)?.swap_remove(0))
    }

    /// As [`start`](Self::start), with a fork for each of the other `cores`.
    pub(crate) fn start_on(
        &self,
        cores: usize,
        workload: &Workload,
    ) -> Result<Vec<Box<dyn Policy>>, ModelError> {
        let classes = workload.classes_for_policy(self.reads_sizes);
        let settings = classes.fold(Settings::default(), Settings::with_class);
        let start = |quantum: Option<Duration>| -> Result<Vec<Box<dyn Policy>>, ModelError> {
            let mut first = (self.make)()?;
            first.configure(
                &quantum.into_iter().try_fold(settings.clone(), Settings::with_quantum)?,
            )?;
            let forks: Option<Vec<_>> = (1..cores).map(|_| first.fork()).collect();
            let allowed = "1, or a policy that implements `Policy::fork`";
            let mut policies =
                forks.ok_or_else(|| ModelError::invalid("number of cores", cores, allowed))?;
            policies.insert(0, first);
            policies.iter_mut().for_each(|policy| policy.class_added(ClassId::DEFAULT, "default"));
            Ok(policies)
        };
        let policies = start(self.quantum)?;
        let is_opaque =
            policies[0].rank_model().is_some_and(|model| model.breaks(ClassId::DEFAULT).is_none());
        if is_opaque && self.quantum.is_none() {
            let digits = (workload.mean_size() * 1e9 / LOOKS_PER_JOB).log10().clamp(0.0, 18.0);
            return start(Some(Duration::from_nanos(10_u64.pow(digits as u32))));
        }
        Ok(policies)
    }
}

impl fmt::Display for Discipline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for Discipline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Discipline").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Tells `policy` of a class as an executor does, by giving it the `next` id unless it is the default.
pub(crate) fn add_class(policy: &mut dyn Policy, name: &str, next: &mut u16) -> ClassId {
    if name == "default" {
        return ClassId::DEFAULT;
    }
    *next += 1;
    policy.class_added(ClassId::new(*next), name);
    ClassId::new(*next)
}
