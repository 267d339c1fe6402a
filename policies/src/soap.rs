//! `Soap`: schedule ordered by age-based priority.
//!
//! 1. `enqueue` computes the job's rank with the policy's rule (`rule`), and puts the job in a
//!    queue. SERPT and Gittins read the rank from a table that `configure` has built (`index`,
//!    `table`).
//! 2. `pick` takes the job of least rank, unless the starvation guard (`guard`) chooses another.
//! 3. The turn lasts until the first age at which the job's rank may rise above that of a waiting
//!    job.
//! 4. `preempts` ends the turn early if a newcomer is better, or would become so before the turn
//!    ends.

mod guard;
mod index;
mod rule;
mod table;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use self::guard::Guard;
use self::rule::{ClassRanks, RankFn, Rule};
use crate::class::Classes;
use crate::job_queue::JobQueue;
use crate::settings::above_zero;
use crate::starvation::DEFAULT_PATIENCE;
use crate::theory::RankModel;
use crate::{
    Cause, Class, ClassId, JobState, Nanos, Policy, PolicyError, Rank, RankInput, Settings, Turn,
};

/// The default of `Soap::margin`. A job that runs a little slower than its samples did should not
/// be taken for a larger kind.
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
#[doc(alias("rank", "priority_queue"))]
pub struct Soap {
    rule: Rule,
    /// The age between chances to preempt: `Duration::MAX` for never, and `None` for any age.
    checkpoint: Option<Duration>,
    own_quantum: Option<Duration>,
    patience: Option<Duration>,
    margin: f64,
    own_classes: Classes,
    state: State,
}

/// A rank, and the order of arrival that breaks a tie.
type Key = (Rank, u64);

/// The queue and the checked settings. `configure` starts them afresh.
#[derive(Clone, Debug, Default)]
struct State {
    quantum: Nanos,
    checkpoint: Option<Nanos>,
    /// The ranks of declared classes, by name. A table can take milliseconds to build, so that is
    /// done before the first job.
    described: HashMap<String, ClassRanks>,
    /// The ranks of each class, by class id.
    classes: Vec<ClassRanks>,
    queue: JobQueue<Key>,
    /// Each queued job, by id.
    jobs: Vec<JobState>,
    guard: Option<Guard>,
    /// The order of the job that ran last, and its age when it took the core from another.
    took_core: Option<(u64, Nanos)>,
    /// The age at which the running job is to be ranked again.
    turn_ends: Nanos,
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
    #[doc(alias("starvation", "aging"))]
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

    /// Returns the key by which `job` is ordered in the queue.
    #[inline(always)]
    fn key(&self, job: &JobState) -> Key {
        let State { classes, quantum, .. } = &self.state;
        let size = job.size.map(Nanos::seconds);
        let (rank, _) =
            self.rule.rank(&classes[job.class.index()], size, job.age.seconds(), *quantum);
        (rank, if matches!(self.rule, Rule::Newest) { !job.order } else { job.order })
    }

    /// Returns an age up to which `job` stays ahead of every job that is queued now.
    #[inline(always)]
    fn holds_until(&self, job: &JobState) -> Nanos {
        let State { classes, quantum, queue, .. } = &self.state;
        // An equal rank loses to an older job.
        let limit = queue.first().map(|(&(rank, order), _)| {
            if order < job.order { rank.parts()[0].next_down() } else { rank.parts()[0] }
        });
        let end = self.rule.holds_until(&classes[job.class.index()], job, limit, *quantum);
        match (&self.rule, self.state.took_core) {
            // A table from many samples may jump every few nanoseconds.
            (Rule::Serpt | Rule::Gittins, Some((_, age))) => end.max(age + *quantum),
            _ => end,
        }
    }

    /// Returns the age at which the turn of `job`, which was just picked, ends.
    #[inline(always)]
    fn turn_end(&self, job: &JobState) -> Nanos {
        let quantum = self.state.quantum;
        match (self.state.checkpoint, &self.state.guard) {
            (Some(Nanos::MAX), _) => self.rule.trusted_until(job, quantum),
            (Some(checkpoint), _) => job.age.next_multiple_of(checkpoint),
            (None, None) => self.holds_until(job),
            (None, Some(guard)) if guard.is_guard_turn() => job.age + quantum,
            (None, Some(guard)) => {
                self.holds_until(job).min(job.age + guard.next_guard_turn_in().max(quantum))
            }
        }
    }

    /// Queues `job` under its `key`.
    #[inline(always)]
    fn insert(&mut self, job: &JobState, key: Key) {
        let State { jobs, queue, guard, .. } = &mut self.state;
        if jobs.len() <= job.id.index() {
            jobs.resize(job.id.index() + 1, *job);
        }
        jobs[job.id.index()] = *job;
        queue.insert(key, job.id);
        if let Some(guard) = guard {
            guard.start_waiting(job);
        }
    }

    /// Starts a turn of `job`, which is not in the queue.
    #[inline]
    fn start_turn(&mut self, job: &JobState) -> Turn {
        if self.state.took_core.is_none_or(|(order, _)| order != job.order) {
            self.state.took_core = Some((job.order, job.age));
        }
        self.state.turn_ends = self.turn_end(job);
        Turn::until_age(job.id, self.state.turn_ends)
    }

    /// Returns whether the current turn may be cut short.
    fn can_be_preempted(&self) -> bool {
        self.state.checkpoint.is_none()
            && !self.state.guard.as_ref().is_some_and(Guard::is_guard_turn)
    }
}

impl Policy for Soap {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        if !(0.0..=10.0).contains(&self.margin) {
            return Err(PolicyError::invalid("margin", self.margin, "a number from 0 to 10"));
        }
        let describe =
            |class: Class| Ok((class.name.clone(), self.rule.class(&class, self.margin)?));
        self.state = State {
            quantum: settings.quantum_or(self.own_quantum)?,
            checkpoint: self.checkpoint.map(|span| above_zero("checkpoint", span)).transpose()?,
            described: settings
                .classes_with(&self.own_classes)
                .map(describe)
                .collect::<Result<_, _>>()?,
            guard: self.patience.map(|span| above_zero("guard", span)).transpose()?.map(Guard::new),
            ..State::default()
        };
        Ok(())
    }

    fn declared_classes(&self) -> Vec<String> {
        self.own_classes.names()
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let plain =
            || self.rule.class(&Class::new(name), 0.0).expect("the default facts are valid");
        self.state.classes.push(self.state.described.remove(name).unwrap_or_else(plain));
    }

    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.insert(job, self.key(job));
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        let (_, best) = self.state.queue.first()?;
        let job = self.state.guard.as_mut().map_or(best, |guard| guard.choose(best));
        self.state.queue.remove(job);
        let chosen = self.state.jobs[job.index()];
        Some(self.start_turn(&chosen))
    }

    fn switch(&mut self, job: &JobState, ran: Nanos, _cause: Cause, now: Nanos) -> Option<Turn> {
        self.charge(job, ran);
        let (key, State { queue, guard, .. }) = (self.key(job), &self.state);
        if queue.first().is_none_or(|(first, _)| key < *first)
            && guard.as_ref().is_none_or(|guard| guard.lets_continue(job))
        {
            return Some(self.start_turn(job));
        }
        self.insert(job, key);
        self.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.state.queue.remove(job.id);
        if let Some(guard) = &mut self.state.guard {
            guard.stop_waiting(job.id);
        }
    }

    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        // A newcomer that is not better now may be so before the turn ends, which needs a new turn.
        self.can_be_preempted()
            && self.state.queue.first().is_some_and(|(key, job)| {
                job == newcomer.id
                    && (*key < self.key(running)
                        || self.holds_until(running) < self.state.turn_ends)
            })
    }

    fn heeds_size(&self) -> bool {
        self.can_be_preempted()
            && matches!(self.rule, Rule::Closure(_) | Rule::Size | Rule::Remaining)
    }

    fn charge(&mut self, _job: &JobState, ran: Nanos) {
        if let Some(guard) = &mut self.state.guard {
            guard.charge(ran);
        }
    }

    fn holds_back(&self) -> bool {
        self.state.queue.first().is_some()
    }

    fn rank_model(&self) -> Option<&dyn RankModel> {
        // The theory breaks ties in favour of the older job.
        (!matches!(self.rule, Rule::Newest)).then_some(self)
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}

impl RankModel for Soap {
    fn rank(&self, class: ClassId, size: f64, age: f64) -> (Rank, bool) {
        self.rule.rank(&self.state.classes[class.index()], Some(size), age, self.state.quantum)
    }

    fn breaks(&self, class: ClassId) -> Option<Vec<f64>> {
        let table = &self.state.classes[class.index()].table;
        (!matches!(self.rule, Rule::Closure(_)))
            .then(|| table.starts().chain([table.end()]).collect())
    }

    fn checkpoint(&self) -> Option<Nanos> {
        self.state.checkpoint
    }

    fn is_guarded(&self) -> bool {
        self.patience.is_some()
    }
}
