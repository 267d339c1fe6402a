//! Schedule ordered by age-based priority: the settings, and the ranks that have names.

mod engine;
mod guard;
mod index;
mod rank;
mod rule;
mod table;

use std::sync::Arc;
use std::time::Duration;

use self::engine::State;
pub use self::rank::{Rank, RankInput};
use self::rule::{RankFn, Rule};
use crate::Class;
use crate::class::Classes;
use crate::starvation::DEFAULT_PATIENCE;

/// A job that runs a little slower than its samples did should not be taken for a larger kind.
const DEFAULT_MARGIN: f64 = 0.05;

/// Serves the job of least [`Rank`], first come first served among equals.
///
/// A rank is a function of a job's class, size hint and age, and may rise and
/// fall. The framework is from Scully, Harchol-Balter and Scheller-Wolf
/// (SIGMETRICS 2018). `quantime-model` predicts and simulates any such policy.
///
/// ```
/// # use quantime_policies::Soap;
/// // Humans are never interrupted, and go ahead of robots that have over 2 ms left.
/// let policy = Soap::new(|job| match job.class() {
///     "human" => [-job.age(), 0.002],
///     _ => [0.0, job.size().unwrap_or(f64::MAX) - job.age()],
/// });
/// ```
///
/// Under the ranks that use sizes, a job that runs past its hint, or past the
/// largest size of its class, is expected to need as much again as its overrun.
/// So a job with neither is served as by [`Las`](crate::Las).
#[derive(Clone, Debug)]
#[must_use]
pub struct Soap {
    rule: Rule,
    /// `Duration::MAX` if jobs are never preempted, and `None` if they can be at any age.
    checkpoint: Option<Duration>,
    own_quantum: Option<Duration>,
    patience: Option<Duration>,
    margin: f64,
    own_classes: Classes,
    state: State,
}

impl Soap {
    fn with_rule(rule: Rule) -> Self {
        Self {
            rule,
            checkpoint: None,
            own_quantum: None,
            patience: Some(DEFAULT_PATIENCE),
            margin: DEFAULT_MARGIN,
            own_classes: Classes::default(),
            state: State::default(),
        }
    }

    /// Ranks jobs with `rank`, and has no starvation guard.
    ///
    /// The running job is ranked again when a job arrives or wakes, and at
    /// each multiple of the quantum in its age.
    pub fn new<R: Into<Rank>>(rank: impl Fn(&RankInput<'_>) -> R + Send + Sync + 'static) -> Self {
        Self::with_rule(Rule::Closure(RankFn(Arc::new(move |job| rank(job).into())))).guard(None)
    }

    /// Preemptive last come, first served.
    pub fn plcfs() -> Self {
        Self::with_rule(Rule::Newest)
    }

    /// Preemptive priority, by [`Class::priority`]. It has no starvation guard.
    pub fn priority() -> Self {
        Self::with_rule(Rule::Priority).guard(None)
    }

    /// The cμ rule, without preemption: first the class with the most [`Class::cost`] for its mean
    /// size. A class with no [`Class::sizes`] is taken to have a mean of one second.
    pub fn cmu() -> Self {
        Self::with_rule(Rule::CMu).non_preemptive()
    }

    /// Preemptive shortest job first, by size hint.
    pub fn psjf() -> Self {
        Self::with_rule(Rule::Size)
    }

    /// Shortest remaining processing time, by size hint.
    pub fn srpt() -> Self {
        Self::with_rule(Rule::Remaining)
    }

    /// Shortest expected remaining processing time, by [`Class::sizes`], over [`Class::cost`].
    pub fn serpt() -> Self {
        Self::with_rule(Rule::Serpt)
    }

    /// The Gittins index, by [`Class::sizes`] and [`Class::cost`].
    ///
    /// No policy that is blind to each job's own size has a lower mean cost.
    pub fn gittins() -> Self {
        Self::with_rule(Rule::Gittins)
    }

    /// Lets a job run until it finishes or waits. That turns `plcfs` into LCFS, and `psjf` into SJF.
    ///
    /// Under a rank by size hint, a job still gives way once it has run for twice its hint.
    pub fn non_preemptive(self) -> Self {
        self.discretized(Duration::MAX)
    }

    /// Lets a job be preempted at any await point.
    pub fn preemptive(mut self) -> Self {
        self.checkpoint = None;
        self
    }

    /// Lets a job be preempted only at ages that are multiples of `checkpoint`.
    pub fn discretized(mut self, checkpoint: Duration) -> Self {
        self.checkpoint = Some(checkpoint);
        self
    }

    /// Uses this quantum in place of the executor's. It is the shortest turn that a rising rank gives.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.own_quantum = Some(quantum);
        self
    }

    /// Sets the starvation guard's patience (50 ms where it is on), or turns it off with `None`.
    ///
    /// Jobs that were passed over for this much CPU time get up to a tenth of
    /// the core, the one that has waited longest first.
    pub fn guard(mut self, patience: impl Into<Option<Duration>>) -> Self {
        self.patience = patience.into();
        self
    }

    /// For `serpt` and `gittins`: by what share a job may exceed a size in
    /// [`Class::sizes`] and still count as one of that size. The default is 0.05.
    ///
    /// One job in ten is expected to run over by more, up to twenty times as much.
    pub fn margin(mut self, margin: f64) -> Self {
        self.margin = margin;
        self
    }

    /// Adds facts about a class, which take precedence over those given to the executor.
    pub fn class(mut self, class: Class) -> Self {
        self.own_classes.add(class);
        self
    }
}
