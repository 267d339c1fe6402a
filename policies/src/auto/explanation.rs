//! What `auto` has learned, in words and figures.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::ages::bucket_of;
use super::config::{Config, Frozen};
use super::kinds::Kind;
use super::name::{Hint, Name};
use super::preemption::PreemptionCost;
use super::ranks::Ranks;
use crate::Nanos;

/// What [`Auto`](crate::Auto) has learned, and what it does about it. Its `Display` is a short report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// Each kind of job that the policy tells apart, in order of name.
    pub kinds: Vec<KindOfJob>,
    /// The share of recent arrivals that found the core busy.
    pub load: f64,
    /// The CPU time that one preemption loses, mostly to cold caches.
    pub switch_cost: Duration,
    /// The waiting that a preemption must save. It follows from the load and the switch cost.
    pub preempts_to_save: Duration,
    /// The least time between two checks of a running job's rank.
    pub quantum: Duration,
    pub(super) frozen: Arc<Frozen>,
}

/// The jobs of one class or spawn location, within one range of hints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KindOfJob {
    /// The class or the location, and the least hint of the range.
    pub name: String,
    /// How many jobs of this kind have arrived.
    pub jobs: u64,
    /// The median CPU time of recent jobs of this kind, to within about 10%.
    pub median: Duration,
    /// The 99th percentile of the CPU time of recent jobs of this kind.
    pub p99: Duration,
    /// The age from which a job ranks behind a newcomer of its kind. `None` if 99% finish
    /// first, so that the kind is served first come, first served.
    #[doc(alias = "preempted_after")]
    pub gives_way_from: Option<Duration>,
}

/// Builds the explanation of an `Auto` that has this `config` and has seen these `kinds`.
pub(super) fn summarize<'a>(
    config: Config,
    preemption: &PreemptionCost,
    kinds: impl Iterator<Item = (Name, &'a Kind)>,
) -> Explanation {
    let mut kinds = Vec::from_iter(kinds);
    kinds.sort_by(|a, b| a.0.cmp(&b.0));
    let ranks =
        kinds.iter().map(|(name, kind)| (name.clone(), Ranks::clone(&kind.ranks))).collect();
    Explanation {
        kinds: kinds.iter().map(|(name, kind)| KindOfJob::new(name, kind)).collect(),
        load: preemption.load().into(),
        switch_cost: Duration::from_nanos(preemption.cost() as u64),
        preempts_to_save: preemption.waiting_to_save().into(),
        quantum: preemption.quantum().into(),
        frozen: Arc::new(Frozen { config, ranks, preemption: preemption.clone() }),
    }
}

impl KindOfJob {
    fn new((name, hint): &Name, kind: &Kind) -> Self {
        let name = match *hint {
            None => name.clone(),
            Some(Hint { least, is_time: true }) => {
                format!("{name}, hinted {:.1?}", Nanos::new(least))
            }
            Some(Hint { least, .. }) => format!("{name}, hinted {least} units"),
        };
        let [median, p99] = [0.5, 0.99].map(|share| Nanos::new(kind.hazards.quantile(share)));
        let worse_from = kind.ranks.holds_until(0);
        let gives_way_from = (bucket_of(worse_from) <= bucket_of(p99)).then(|| worse_from.into());
        Self { name, jobs: kind.arrivals(), median: median.into(), p99: p99.into(), gives_way_from }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { load, switch_cost, preempts_to_save, .. } = self;
        write!(
            f,
            "At load {load:.2} a preemption loses {switch_cost:.1?}, so it must save {preempts_to_save:.1?} of waiting."
        )?;
        for KindOfJob { name, jobs, median, p99, gives_way_from } in &self.kinds {
            let noun = if *jobs == 1 { "job" } else { "jobs" };
            write!(f, "\n{name:?}: {jobs} {noun}, median {median:.1?}, p99 {p99:.1?}. ")?;
            match gives_way_from {
                None => f.write_str(
                    "One that has started is the likeliest to end soon, so they go in order.",
                )?,
                Some(age) => {
                    write!(f, "Past {age:.1?} a newcomer is likelier to end soon, and goes first.")?
                }
            }
        }
        Ok(())
    }
}
