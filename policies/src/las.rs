//! Least attained service, as a multilevel feedback queue.
//!
//! 1. `enqueue` puts a job in the level that its age falls in.
//! 2. `pick` takes the first job of the top level that has one, unless the starvation guard chooses
//!    another level.
//! 3. The turn lasts until the job's age reaches the end of its level, or a job enters a higher
//!    level. The last level has no end, and is round robin.

use std::time::Duration;

use crate::level_guard::Guard;
use crate::settings::above_zero;
use crate::starvation::DEFAULT_PATIENCE;
use crate::theory::RankModel;
use crate::{
    Cause, ClassId, Fifo, JobId, JobState, Nanos, Policy, PolicyError, Rank, Settings, Turn,
};

/// A set of levels, with one bit for each.
type LevelSet = u64;

const MAX_LEVELS: usize = LevelSet::BITS as usize;
const DEFAULT_LEVELS: usize = 12;
const DEFAULT_FACTOR: f64 = 2.0;

/// Least attained service: the jobs that have run least go first.
///
/// Jobs sink through levels as they use CPU time. The top level that has a
/// runnable job is served, first come first served, and a job that enters a
/// higher level preempts at the next checkpoint. So short jobs finish quickly
/// although nobody knew that they were short, and a long job is switched out
/// for its peers only once a level.
///
/// By default there are 12 levels. A job leaves the first at the age of one
/// quantum, and each later one at twice the age of the one before. The last
/// level is round robin, with turns as long as the level above it.
#[derive(Clone, Debug)]
#[doc(alias("mlfq", "foreground_background"))]
pub struct Las {
    own_quantum: Option<Duration>,
    factor: f64,
    level_count: usize,
    thresholds: Option<Vec<Duration>>,
    patience: Option<Duration>,

    levels: Vec<Level>,
    bottom_slice: Nanos,
    occupied: LevelSet,
    running_level: usize,
    guard: Guard<MAX_LEVELS>,
}

#[derive(Clone, Debug)]
struct Level {
    /// The age at which a job moves down a level. It is `Nanos::MAX` in the last level.
    end: Nanos,
    queue: Fifo<JobId>,
}

impl Las {
    /// Creates the policy with the default levels, and the starvation guard on.
    pub fn new() -> Self {
        Self {
            own_quantum: None,
            factor: DEFAULT_FACTOR,
            level_count: DEFAULT_LEVELS,
            thresholds: None,
            patience: Some(DEFAULT_PATIENCE),
            levels: Vec::new(),
            bottom_slice: Nanos::MAX,
            occupied: 0,
            running_level: 0,
            guard: Guard::default(),
        }
    }

    /// Ends the first level at this age, in place of the executor's quantum.
    #[must_use]
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.own_quantum = Some(quantum);
        self
    }

    /// Ends each level at `factor` times the age at which it starts. It must be above 1.
    #[must_use]
    pub fn factor(mut self, factor: f64) -> Self {
        self.factor = factor;
        self
    }

    /// Sets the number of levels, from 2 to 64.
    #[must_use]
    pub fn levels(mut self, count: usize) -> Self {
        self.level_count = count;
        self
    }

    /// Lists the ages at which a job sinks a level, in place of the quantum,
    /// factor and count. There must be 1 to 63, each above the one before.
    #[must_use]
    pub fn thresholds(mut self, ages: impl IntoIterator<Item = Duration>) -> Self {
        self.thresholds = Some(ages.into_iter().collect());
        self
    }

    /// Sets the starvation guard's patience (50 ms by default), or turns it off with `None`.
    ///
    /// Levels that have been passed over for this much CPU time share up to a
    /// tenth of the core, in turns that newcomers do not preempt, until they are
    /// served in the ordinary way again.
    #[must_use]
    #[doc(alias("starvation", "aging"))]
    pub fn guard(mut self, patience: impl Into<Option<Duration>>) -> Self {
        self.patience = patience.into();
        self
    }

    /// Returns the ages at which levels end, from `first` on and growing by the factor.
    fn geometric_ends(&self, first: Nanos) -> Result<Vec<Nanos>, PolicyError> {
        if !(2..=MAX_LEVELS).contains(&self.level_count) {
            let allowed = format!("2 to {MAX_LEVELS}");
            return Err(PolicyError::invalid("number of levels", self.level_count, allowed));
        }
        if !(self.factor > 1.0 && self.factor.is_finite()) {
            return Err(PolicyError::invalid("factor", self.factor, "a number above 1"));
        }
        let next = |end: &Nanos| {
            let grown = Nanos::new((end.get() as f64 * self.factor).round() as u64);
            Some(grown.max(*end + Nanos::new(1)))
        };
        Ok(std::iter::successors(Some(first), next).take(self.level_count - 1).collect())
    }

    /// Returns the level that the age of `job` falls in.
    #[inline]
    fn level_of(&self, job: &JobState) -> usize {
        // Most jobs are young, so a scan from the top beats a binary search.
        let found = self.levels.iter().position(|level| job.age < level.end);
        found.unwrap_or(self.levels.len() - 1)
    }

    /// Removes `level` from `occupied` if it has no job left.
    #[inline]
    fn note_if_empty(&mut self, level: usize) {
        if self.levels[level].queue.is_empty() {
            self.occupied &= !(1 << level);
        }
    }
}

/// Checks the ages that were given to `Las::thresholds`, and converts them.
fn listed_ends(ages: &[Duration]) -> Result<Vec<Nanos>, PolicyError> {
    let rising = ages.is_sorted_by(|earlier, later| earlier < later);
    if !rising || ages.len() >= MAX_LEVELS || ages.first().is_none_or(Duration::is_zero) {
        let allowed = format!("1 to {} times, rising from above zero", MAX_LEVELS - 1);
        return Err(PolicyError::invalid("thresholds", format!("{ages:?}"), allowed));
    }
    Ok(ages.iter().map(|&age| age.into()).collect())
}

impl Default for Las {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for Las {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        let quantum = settings.quantum_or(self.own_quantum)?;
        let mut ends = self.geometric_ends(quantum)?;
        if let Some(ages) = &self.thresholds {
            ends = listed_ends(ages)?;
        }
        let patience = self.patience.map(|span| above_zero("guard", span)).transpose()?;

        self.bottom_slice = match ends[..] {
            [.., start, end] if start < end => end - start,
            _ => ends[0],
        };
        ends.push(Nanos::MAX);
        self.guard = Guard::new(patience, ends[0]);
        self.levels = ends.into_iter().map(|end| Level { end, queue: Fifo::default() }).collect();
        Ok(())
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        let level = self.level_of(job);
        let is_bottom = level + 1 == self.levels.len();
        if self.occupied & (1 << level) == 0 {
            self.occupied |= 1 << level;
            let was_running = !matches!(cause, Cause::Arrived | Cause::Woke);
            self.guard.start_waiting(level, was_running.then_some(self.running_level));
        }
        // A job that was cut short goes first in its level, while its data is still in the cache.
        // The bottom level rotates instead, as nothing else would ever move its head.
        let cut_short = matches!(cause, Cause::Preempted | Cause::Expired);
        if cut_short && level == self.running_level && !is_bottom {
            self.levels[level].queue.push_front(job.id);
        } else {
            self.levels[level].queue.push(job.id);
        }
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        if self.occupied == 0 {
            return None;
        }
        let level = self.guard.choose_level(self.occupied.trailing_zeros() as usize, |level| {
            self.occupied & (1 << level) != 0
        });
        let job = self.levels[level].queue.pop()?;
        self.note_if_empty(level);
        self.running_level = level;
        Some(match self.guard.guard_slice() {
            Some(slice) => Turn::slice(job, slice),
            None if level + 1 == self.levels.len() => Turn::slice(job, self.bottom_slice),
            None => Turn::until_age(job, self.levels[level].end),
        })
    }

    fn remove(&mut self, job: &JobState) {
        let level = self.level_of(job);
        self.levels[level].queue.remove(job.id);
        self.note_if_empty(level);
    }

    fn preempts(&self, _running: &JobState, newcomer: &JobState) -> bool {
        self.guard.guard_slice().is_none() && self.level_of(newcomer) < self.running_level
    }

    #[inline]
    fn charge(&mut self, _job: &JobState, ran: Nanos) {
        self.guard.charge(self.running_level, ran);
    }

    fn holds_back(&self) -> bool {
        self.patience.is_none() && self.occupied != 0
    }

    fn rank_model(&self) -> Option<&dyn RankModel> {
        Some(self)
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}

impl RankModel for Las {
    fn rank(&self, _class: ClassId, _size: f64, age: f64) -> (Rank, bool) {
        let level = self.levels.partition_point(|level| level.end.seconds() <= age);
        ((level as f64).into(), false)
    }

    fn breaks(&self, _class: ClassId) -> Option<Vec<f64>> {
        Some(self.levels.iter().map(|level| level.end.seconds()).collect())
    }

    /// Returns the age at which the last level starts, since round robin follows no rank.
    fn holds_below(&self) -> f64 {
        self.levels[self.levels.len() - 2].end.seconds()
    }

    fn is_guarded(&self) -> bool {
        self.patience.is_some()
    }
}
