//! A policy as the model sees it: code to run, an ideal that no code can run, or both.

mod parse;
mod spec;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::admission::AdmissionControl;
use quantime_policies::{ClassId, Policy, PolicyError, Settings};

pub use self::parse::without_unasked_hints;
pub(crate) use self::spec::{Kind, PolicySpec, auto_name};
use crate::{ModelError, Workload};

/// A rank that can jump anywhere is looked at about this often in a job of mean size, or more.
const LOOKS_PER_JOB: f64 = 50.0;
/// The quantum of an ideal policy that ranks by size, for which a quantum is only the shortest turn.
const SHORTEST_TURN: Duration = Duration::from_nanos(1);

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

/// The policy of each core, and the admission control that watches them if a class has a latency target.
pub(crate) struct Started {
    pub(crate) policies: Vec<Box<dyn Policy>>,
    pub(crate) admission: Option<AdmissionControl>,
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
        Ok(self.start_on(1, workload)?.policies.swap_remove(0))
    }

    /// As [`start`](Self::start), with a fork for each of the other `cores`.
    pub(crate) fn start_on(
        &self,
        cores: usize,
        workload: &Workload,
    ) -> Result<Started, ModelError> {
        let classes = workload.classes_for_policy(self.reads_sizes);
        let settings = classes.fold(Settings::default(), Settings::with_class);
        let start = |quantum: Option<Duration>| -> Result<Started, ModelError> {
            let mut first = (self.make)()?;
            first.configure(
                &quantum.into_iter().try_fold(settings.clone(), Settings::with_quantum)?,
            )?;
            let admission = AdmissionControl::new(None, &settings, cores)?;
            if let Some(admission) = &admission {
                first = admission.watch(first);
            }
            let forks: Option<Vec<_>> = (1..cores).map(|_| first.fork()).collect();
            let allowed = "1, or a policy that implements `Policy::fork`";
            let mut policies =
                forks.ok_or_else(|| ModelError::invalid("number of cores", cores, allowed))?;
            policies.insert(0, first);
            policies.iter_mut().for_each(|policy| policy.class_added(ClassId::DEFAULT, "default"));
            Ok(Started { policies, admission })
        };
        let started = start(self.quantum)?;
        let is_opaque = started.policies[0]
            .rank_model()
            .is_some_and(|model| model.breaks(ClassId::DEFAULT).is_none());
        if is_opaque && self.quantum.is_none() {
            let digits = (workload.mean_size() * 1e9 / LOOKS_PER_JOB).log10().clamp(0.0, 18.0);
            return start(Some(Duration::from_nanos(10_u64.pow(digits as u32))));
        }
        Ok(started)
    }
}

/// The same discipline as parsing the string of `spec` gives.
impl From<PolicySpec> for Discipline {
    fn from(spec: PolicySpec) -> Self {
        let is_guarded = spec.guard.is_some();
        let is_ideal = !is_guarded && spec.quantum.is_none();
        let theory = match spec.kind {
            Kind::Fcfs | Kind::PsFcfs { cap: 1 } => Theory::Blind,
            Kind::PsFcfs { cap } if is_ideal => Theory::Ideal(Ideal::Ps { cap }),
            Kind::Ps | Kind::RoundRobin if is_ideal => Theory::Ideal(Ideal::Ps { cap: usize::MAX }),
            Kind::Las if is_ideal => Theory::Ideal(Ideal::Las),
            Kind::Srpt => Theory::Srpt,
            _ => Theory::Rank,
        };
        let quantum = match spec.kind {
            Kind::Gittins | Kind::Srpt if !is_guarded => Some(SHORTEST_TURN),
            Kind::PsFcfs { cap: 1 } => Some(Duration::MAX),
            _ => None,
        };
        Self {
            name: spec.to_string(),
            make: Arc::new(move || Ok(spec.build())),
            quantum,
            theory,
            is_guarded,
            reads_sizes: spec.kind == Kind::Gittins,
            drops: false,
            class_options: Vec::new(),
        }
    }
}

impl From<Kind> for Discipline {
    fn from(kind: Kind) -> Self {
        PolicySpec::from(kind).into()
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{JobClass, Simulation};

    #[test]
    fn a_spec_runs_as_its_string_does() {
        let class = |name, sizes: &str| JobClass::new(name, sizes.parse().unwrap());
        let classes = vec![class("short", "exp:1ms"), class("long", "bimodal:2ms,30ms,0.1")];
        let workload = Workload::from_classes(classes, 0.8).unwrap();
        let quanta = [None, Some(Duration::from_micros(1_500))];
        let guards = [None, Some(Duration::from_millis(5))];
        let none = [None; 2];
        for (kind, quanta, guards) in [
            (Kind::Auto { has_hints: false, goal: crate::Goal::Mean }, none, guards),
            (Kind::Auto { has_hints: true, goal: crate::Goal::P99 }, none, guards),
            (Kind::Fcfs, none, none),
            (Kind::PsFcfs { cap: 1 }, quanta, none),
            (Kind::PsFcfs { cap: 3 }, quanta, none),
            (Kind::Ps, quanta, none),
            (Kind::RoundRobin, quanta, none),
            (Kind::Las, quanta, guards),
            (Kind::Gittins, quanta, guards),
            (Kind::Srpt, quanta, guards),
        ] {
            for quantum in quanta {
                for guard in guards {
                    let spec = PolicySpec { kind, quantum, guard };
                    let [built, parsed] = [spec.into(), spec.to_string().parse().unwrap()].map(
                        |policy: Discipline| {
                            let run = Simulation::new().jobs(1_000).run(&workload, &policy);
                            (policy.theory, policy.is_guarded, run.unwrap())
                        },
                    );
                    assert_eq!(built, parsed, "{spec}");
                }
            }
        }
    }
}
