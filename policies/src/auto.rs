//! `Auto`, the policy that learns its workload.
//!
//! 1. A new job is given a kind (`kinds`), by its class or spawn location and its size hint.
//! 2. As jobs age and end, their kind counts the chance of ending at each age (`ages`, `hazards`).
//!    The cores of a pool merge these counts (`shared_stats`).
//! 3. From time to time the counts become a Gittins rank for each age, which is rounded to one of
//!    128 levels (`ranks`). A runnable job waits in the list of its level (`levels`).
//! 4. `pick` chooses a group of classes by priority and weight (`groups`), and then that group's
//!    best level, unless the starvation guard chooses another. A job that has waited long for its
//!    size counts as a few levels better (`aging`).
//! 5. A job whose turn was cut short continues, unless the waiting that others would save exceeds
//!    the measured cost of a preemption (`preemption`, `ceiling`).
//! 6. A turn lasts until the age at which the job's level gets worse.

mod ages;
mod aging;
mod ceiling;
mod config;
pub(crate) mod explanation;
mod groups;
mod hazards;
mod kinds;
mod levels;
mod name;
mod preemption;
mod ranks;
mod shared_stats;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use self::ages::{LAST, bucket_of};
use self::aging::{Ticks, boost};
use self::config::{Config, Frozen};
use self::explanation::{Explanation, summarize};
use self::groups::Groups;
use self::kinds::{Key, Kind, Kinds, Site};
use self::levels::{Levels, Slot};
use self::name::Name;
use self::preemption::PreemptionCost;
use self::ranks::{Rank, TIMES};
use self::shared_stats::SharedStats;
use crate::settings::above_zero;
use crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// The least CPU time between two updates of ranks. An update takes about a microsecond, so
/// learning takes under 1% of the core however small the jobs are.
const UPDATE_EVERY: Nanos = Nanos::from_micros(200);
/// The least CPU time between two searches for a boosted job. Waits change little in this time, and
/// a search on every turn would slow down very short turns.
const LATENESS_EVERY: Nanos = Nanos::from_micros(2);
/// The longest turn of a job in the last age bucket, where its rank no longer changes.
const OLDEST_TURN: Nanos = Nanos::from_micros(1_000_000);
/// The length in quanta of a turn that the starvation guard or a class weight grants. It is long
/// enough that the switch costs only a part of it.
const QUANTA_PER_FAIR_TURN: u64 = 2;

/// The most CPU time for which jobs with short polls put off a guard turn.
const LONGEST_POSTPONEMENT: Nanos = Nanos::from_micros(500);

/// Learns the workload while it runs, and needs no settings. It is the default.
///
/// It ranks jobs by the Gittins index of the sizes that it has seen for their class, or else their
/// spawn location, and their hint. That comes out as first come, first served on equal sizes, and
/// as least attained service on heavy tails. It measures what a preemption loses to cold caches,
/// and preempts only when that pays. The priorities, weights and costs of [classes](crate::Class) hold.
#[derive(Clone, Debug)]
#[doc(alias("adaptive", "gittins"))]
pub struct Auto {
    config: Config,
    /// The ranks and preemption cost to keep to, if this policy no longer learns.
    frozen: Option<Arc<Frozen>>,
    engine: Box<Engine>,
}

impl Auto {
    /// Creates the policy with the starvation guard on, and nothing learned.
    pub fn new() -> Self {
        Self { config: Config::default(), frozen: None, engine: Box::default() }
    }

    /// Sets the starvation guard's patience (50 ms by default), or turns it off with `None`.
    ///
    /// Ranks and priorities that have been passed over for this much CPU time share up to a
    /// tenth of the core.
    #[must_use]
    #[doc(alias("starvation", "aging"))]
    pub fn guard(mut self, patience: impl Into<Option<Duration>>) -> Self {
        self.config.patience = patience.into();
        self
    }

    /// Sets whether to learn from size hints, as it does by default.
    #[must_use]
    pub fn hints(mut self, enabled: bool) -> Self {
        self.config.heeds_hints = enabled;
        self
    }

    /// Sets the least CPU time that a preemption is assumed to lose, such as a figure from
    /// `calibrate`.
    ///
    /// Use it when jobs have too few checkpoints, or too uneven ones, for the cost to be measured.
    #[must_use]
    #[doc(alias = "preemption_cost")]
    pub fn switch_cost(mut self, least: Duration) -> Self {
        self.config.min_switch_cost = least;
        self
    }

    /// Records a job that is enqueued for the first time, and returns the index of its kind.
    #[inline]
    fn add_job(&mut self, job: &JobState) -> u16 {
        let Engine { slots, classes, kinds, shared_stats, preemption, queued, is_running, .. } =
            &mut *self.engine;
        let key = Key::of(job, self.config.heeds_hints);
        let cost = classes[job.class.index()].cost;
        let kind = kinds.job_arrived(key, job.is_moving, cost.is_some(), || {
            let site = job.site.filter(|_| job.class == ClassId::DEFAULT);
            let mut kind = Kind::new(Some(key), site, cost.unwrap_or(1.0));
            let name = || name_of(classes, Some(key), site);
            if let Some(ranks) = self.frozen.as_ref().and_then(|all| all.ranks.get(&name())) {
                kind.ranks = ranks.clone();
            }
            if let Some(shared_stats) = shared_stats {
                kind.attach_shared(shared_stats.of(name()));
            }
            kind
        });
        if self.frozen.is_none() && !job.is_moving {
            preemption.job_arrived(*is_running || *queued > 0);
        }
        if slots.len() <= job.id.index() {
            slots.resize(job.id.index() + 1, Slot::default());
        }
        let slot = &mut slots[job.id.index()];
        slot.kind = Some(kind);
        slot.bucket = bucket_of(job.age) as u8;
        slot.wait = Ticks::default();
        kind
    }
}

impl Default for Auto {
    fn default() -> Self {
        Self::new()
    }
}

// This stands here because `Policy::explain` returns an `Explanation`. If that type's own file
// named `Auto`, it would import `Policy` in a cycle.
impl Explanation {
    /// Returns a policy that keeps these ranks and this preemption cost, and learns no more.
    ///
    /// A kind of job that was not seen gets least attained service.
    #[doc(alias = "snapshot")]
    pub fn freeze(&self) -> Auto {
        let frozen = Some(Arc::clone(&self.frozen));
        Auto { config: self.frozen.config, frozen, engine: Box::default() }
    }
}

impl Policy for Auto {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        let classes = Vec::from_iter(settings.classes().cloned());
        let patience = self.config.patience.map(|span| above_zero("guard", span)).transpose()?;
        let groups = Groups::new(&classes, patience)?;
        let mut engine = Engine { groups, share_quantum: settings.quantum(), ..Engine::default() };
        for class in classes {
            if let Some(cost) = class.checked_cost()? {
                engine.costs.insert(class.name, cost.clamp(1e-12, 1e12) as f32);
            }
        }
        if let Some(frozen) = &self.frozen {
            engine.preemption = frozen.preemption.clone();
            engine.preemption.freeze();
        }
        engine.preemption.min_cost = self.config.min_switch_cost.as_nanos() as f32;
        engine.preemption.update(Nanos::ZERO);
        *self.engine = engine;
        Ok(())
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let group = self.engine.groups.index_of(name);
        let cost = self.engine.costs.get(name).copied();
        self.engine.classes.push(ClassEntry { name: name.into(), group, cost });
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        let known = self.engine.slots.get(job.id.index()).and_then(|slot| slot.kind);
        let kind = known.unwrap_or_else(|| self.add_job(job));
        let engine = &mut *self.engine;
        let bucket = usize::from(engine.slots[job.id.index()].bucket);
        let rank @ Rank { level, .. } = engine.kinds.all[usize::from(kind)].ranks.at(bucket);
        let index = engine.group_of(job);
        let was_running = !matches!(cause, Cause::Arrived | Cause::Woke);
        if engine.groups.are_several() && !was_running {
            engine.groups.job_joins(index, engine.is_running.then_some(engine.position.group));
        }
        let group = &mut engine.groups.all[index];
        if !group.levels.is_occupied(level) {
            group.guard.start_waiting(level, was_running.then_some(engine.position.level));
        }
        let can_continue = matches!(cause, Cause::Expired | Cause::Preempted) && bucket < LAST;
        if can_continue && group.guard.guard_slice().is_none() {
            engine.interrupted = Some((job.id, index, rank));
        }
        // A job that was cut short goes first in its level, while its data is still in the cache.
        let in_front = can_continue && level <= engine.position.level;
        group.levels.push(&mut engine.slots, job.id, rank, in_front);
        engine.toggle_wait(job.id);
        engine.queued += 1;
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        let engine = &mut *self.engine;
        let index = if engine.groups.are_several() { engine.groups.choose()? } else { 0 };
        let is_postponed = engine.has_handovers && engine.postpone_guard(index);
        let group = engine.groups.all.get_mut(index)?;
        let mut level = group.levels.top()?;
        if !is_postponed {
            level = group.guard.choose_level(level, |level| group.levels.is_occupied(level));
        }
        let is_guard_turn = group.guard.guard_slice().is_some();
        let job = if engine.interrupted.is_some() || engine.served >= engine.lateness_due {
            engine.choose_job(
                Position { group: index, level },
                is_guard_turn,
                self.frozen.is_none(),
            )
        } else {
            group.levels.first(level)
        };
        let level = engine.slots[job.index()].level.into();
        engine.groups.all[index].levels.remove(&mut engine.slots, job);
        engine.toggle_wait(job);
        let resumes =
            engine.last_picked.replace(job) != Some(job) && engine.slots[job.index()].bucket > 0;
        if resumes && self.frozen.is_none() {
            engine.preemption.cache_disturbed();
        }
        engine.queued -= 1;
        engine.position = Position { group: index, level };
        engine.is_running = true;
        Some(engine.turn_for(job, is_guard_turn))
    }

    fn remove(&mut self, job: &JobState) {
        let engine = &mut *self.engine;
        let group = engine.group_of(job);
        engine.groups.all[group].levels.remove(&mut engine.slots, job.id);
        engine.toggle_wait(job.id);
        engine.interrupted.take_if(|(interrupted, ..)| *interrupted == job.id);
        engine.queued -= 1;
    }

    #[inline]
    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        let engine = &*self.engine;
        let index = engine.group_of(newcomer);
        let own = engine.position.group;
        if index != own {
            return engine.groups.outranks(index, own);
        }
        let group = &engine.groups.all[own];
        let rank = engine.kind_of(running.id).ranks.at(bucket_of(running.age));
        group.guard.guard_slice().is_none()
            && group.levels.pays_to_preempt(rank, engine.queued, &engine.preemption)
    }

    fn progressed(&mut self, checkpoints: u32) {
        self.engine.checkpoints = self.engine.checkpoints.saturating_add(checkpoints);
    }

    fn handed_over(&mut self, cost: Nanos) {
        let engine = &mut *self.engine;
        if let Some(kind) = engine.last_picked.and_then(|job| engine.slots[job.index()].kind) {
            engine.kinds.all[usize::from(kind)].handover.record(cost);
            engine.has_handovers = true;
        }
    }

    #[inline(always)]
    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let engine = &mut *self.engine;
        let Position { group, level } = engine.position;
        engine.is_running = false;
        engine.served += ran;
        engine.groups.all[group].guard.charge(level, ran);
        if engine.groups.are_several() {
            engine.groups.charge(group, ran);
        }
        let slot = &mut engine.slots[job.id.index()];
        let bucket = bucket_of(job.age);
        let before = usize::from(std::mem::replace(&mut slot.bucket, bucket as u8));
        let (Some(index), None) = (slot.kind, &self.frozen) else { return };
        let kind = &mut engine.kinds.all[usize::from(index)];
        engine.preemption.turn_ended(&mut kind.rate, ran, std::mem::take(&mut engine.checkpoints));
        // Every turn counts as at least 1 ns, so learning goes on under a coarse clock.
        engine.update_in = engine.update_in - ran.max(Nanos::new(1));
        if bucket > before {
            kind.hazards.passed(before, bucket);
            engine.learn(index);
        }
    }

    #[inline]
    fn left(&mut self, job: &JobState) {
        let engine = &mut *self.engine;
        let Some(index) = engine.slots.get_mut(job.id.index()).and_then(|slot| slot.kind.take())
        else {
            return;
        };
        let kind = &mut engine.kinds.all[usize::from(index)];
        kind.job_left();
        if !job.is_cancelled && self.frozen.is_none() {
            kind.hazards.ended(engine.slots[job.id.index()].bucket.into());
            engine.learn(index);
        }
    }

    fn switch(&mut self, job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn> {
        self.charge(job, ran);
        self.engine.continue_if_best(job.id).or_else(|| {
            self.enqueue(job, cause);
            self.pick(now)
        })
    }

    fn holds_back(&self) -> bool {
        self.config.patience.is_none() && self.engine.queued > 0
    }

    fn explain(&self) -> Option<Explanation> {
        let Engine { classes, costs, kinds, shared_stats, preemption, .. } = &*self.engine;
        let mut all = HashMap::new();
        for (name, shared) in shared_stats.iter().flat_map(|shared_stats| shared_stats.all()) {
            let mut kind = Kind::new(None, None, costs.get(&name.0).copied().unwrap_or(1.0));
            kind.attach_shared(shared);
            all.insert(name, kind);
        }
        for own in &kinds.all {
            let mut kind = own.clone();
            kind.load_shared();
            all.insert(name_of(classes, kind.key, kind.site), kind);
        }
        let seen = all.iter().filter(|(_, kind)| kind.arrivals() > 0);
        Some(summarize(self.config, preemption, seen.map(|(name, kind)| (name.clone(), kind))))
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        if self.frozen.is_none() {
            self.engine.shared_stats.get_or_insert_default();
        }
        Some(Box::new(self.clone()))
    }

    fn weighs_classes(&self) -> bool {
        self.engine.groups.are_several()
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        let group = usize::from(self.engine.classes[class.index()].group);
        self.engine.groups.all[group].remote_usage.add(time, cores);
    }

    fn measured_switch_cost(&self) -> Option<Nanos> {
        Some(Nanos::new(self.engine.preemption.cost() as u64))
    }
}

/// The queues and statistics of an `Auto`. `configure` starts them afresh.
#[derive(Clone, Debug, Default)]
struct Engine {
    /// The state of each job, by job id.
    slots: Vec<Slot>,
    /// The facts of each class, by class id.
    classes: Vec<ClassEntry>,
    /// The cost of delay of each class that was declared with one, by name.
    costs: HashMap<String, f32>,
    kinds: Kinds,
    /// The statistics that all cores share, if this policy is in a pool.
    shared_stats: Option<Arc<SharedStats>>,
    groups: Groups,
    preemption: PreemptionCost,
    /// How long one group runs while others wait.
    share_quantum: Nanos,
    queued: usize,
    /// The group and level from which the job of the current or the last turn was picked.
    position: Position,
    is_running: bool,
    last_picked: Option<JobId>,
    /// The job whose turn was just cut short, with its group and rank. It is queued, but the next
    /// `pick` returns it unless a preemption pays.
    interrupted: Option<(JobId, usize, Rank)>,
    /// Whether any job has run on a thread of its own.
    has_handovers: bool,
    /// The checkpoints passed in the current turn.
    checkpoints: u32,
    /// The CPU time until ranks may be updated again.
    update_in: Nanos,
    /// The CPU time that all jobs have had.
    served: Nanos,
    /// The value of `served` from which `pick` searches for a boosted job again.
    lateness_due: Nanos,
}

/// Identifies one list of queued jobs.
#[derive(Clone, Copy, Debug, Default)]
struct Position {
    group: usize,
    level: usize,
}

#[derive(Clone, Debug)]
struct ClassEntry {
    name: Box<str>,
    group: u16,
    cost: Option<f32>,
}

/// Returns the name of the kind that has this `key` and spawn location.
fn name_of(classes: &[ClassEntry], key: Option<Key>, site: Option<Site>) -> Name {
    let name = match (key, site) {
        (None, _) => "overflow".to_owned(),
        (Some(_), Some(site)) => site.to_string(),
        (Some(key), None) => classes[key.class.index()].name.to_string(),
    };
    (name, key.and_then(|key| key.hint))
}

impl Engine {
    /// Returns the index of the group that the class of `job` is in.
    #[inline]
    fn group_of(&self, job: &JobState) -> usize {
        if self.groups.are_several() { self.classes[job.class.index()].group.into() } else { 0 }
    }

    /// Returns the kind of a job that has been enqueued.
    #[inline]
    fn kind_of(&self, job: JobId) -> &Kind {
        &self.kinds.all[usize::from(self.slots[job.index()].kind.unwrap_or(0))]
    }

    /// Counts an event of this `kind`, and updates its ranks and the preemption cost if that is
    /// due.
    #[inline]
    fn learn(&mut self, kind: u16) {
        let kind = &mut self.kinds.all[usize::from(kind)];
        if kind.count_event() && self.update_in == Nanos::ZERO {
            kind.update();
            self.preemption.update(self.served);
            self.update_in = UPDATE_EVERY;
        }
    }

    /// Starts or stops counting the wait of `job`.
    #[inline]
    fn toggle_wait(&mut self, job: JobId) {
        let wait = &mut self.slots[job.index()].wait;
        *wait = Ticks::of(self.served).wrapping_sub(*wait);
    }

    /// Gives `job`, which was just charged, another turn if queueing it would only pick it again.
    #[inline]
    fn continue_if_best(&mut self, job: JobId) -> Option<Turn> {
        let level = self.kind_of(job).ranks.at(self.slots[job.index()].bucket.into()).level;
        let [group] = &mut self.groups.all[..] else { return None };
        let is_best = group.levels.top().is_none_or(|top| level < top);
        if !is_best || self.served >= self.lateness_due || !group.guard.is_inactive() {
            return None;
        }
        group.guard.start_waiting(level, Some(self.position.level));
        self.position.level = level;
        self.is_running = true;
        Some(self.turn_for(job, false))
    }

    /// Puts off a guard turn of `group` if its best job needs no thread. Returns whether it did.
    ///
    /// A job on a thread cannot be given a short turn, so the guard would cost that job a whole slice.
    #[inline(never)]
    fn postpone_guard(&mut self, group: usize) -> bool {
        let levels = &self.groups.all[group].levels;
        levels.top().is_some_and(|top| self.kind_of(levels.first(top)).handover.is_free())
            && self.groups.all[group].guard.postpone(LONGEST_POSTPONEMENT)
    }

    /// Chooses among the first job at the `best` position, a boosted job and the interrupted job.
    #[inline(never)]
    fn choose_job(&mut self, best: Position, is_guard_turn: bool, learns: bool) -> JobId {
        self.lateness_due = self.served + LATENESS_EVERY;
        let interrupted = self.interrupted.take();
        let levels = &self.groups.all[best.group].levels;
        let job = if is_guard_turn {
            levels.first(best.level)
        } else {
            self.best_after_boost(levels, best.level)
        };
        let Some((interrupted, group, rank)) = interrupted.filter(|(own, ..)| *own != job) else {
            return job;
        };
        if group == best.group
            && !is_guard_turn
            && !self.should_preempt(levels, job, interrupted, rank)
        {
            return interrupted;
        }
        if learns {
            self.preemption.job_preempted();
        }
        job
    }

    /// Returns the level of a queued job, improved by the boost that its wait has earned.
    fn boosted_level(&self, job: JobId) -> usize {
        let Slot { wait, bucket, level, .. } = self.slots[job.index()];
        let size = self.kind_of(job).ranks.likely_size(bucket.into());
        let boost = boost(
            Ticks::of(self.served).wrapping_sub(wait),
            size * self.preemption.usual_slowdown(),
        );
        usize::from(level).saturating_sub(boost)
    }

    /// Returns the job with the best boosted level, among the first of `top` and of the levels near
    /// it.
    fn best_after_boost(&self, levels: &Levels, top: usize) -> JobId {
        let mut best = levels.first(top);
        let mut least = None;
        for job in levels.close_behind(top).map(|level| levels.first(level)) {
            let level = self.boosted_level(job);
            if level < *least.get_or_insert_with(|| self.boosted_level(best)) {
                best = job;
                least = Some(level);
            }
        }
        best
    }

    /// Returns whether `candidate` should run in place of the `interrupted` job, which has this
    /// `rank`.
    fn should_preempt(
        &self,
        levels: &Levels,
        candidate: JobId,
        interrupted: JobId,
        rank: Rank,
    ) -> bool {
        let theirs = self.boosted_level(candidate);
        let own = self.boosted_level(interrupted);
        let others = self.queued - 1;
        // A boost alone does not let a younger job preempt one that may be about to end.
        let by_boost = || {
            let saved = self.preemption.slowdown_weight(rank.time) * (TIMES[own] - TIMES[theirs]);
            self.slots[candidate.index()].bucket > self.slots[interrupted.index()].bucket
                && saved > self.preemption.gain_needed(others)
        };
        let [to, back] = [candidate, interrupted].map(|job| self.kind_of(job).handover);
        theirs < own
            && self.preemption.pays_for_handover(TIMES[own] - TIMES[theirs], to, back)
            && (levels.pays_to_preempt(rank, others, &self.preemption) || by_boost())
    }

    /// Returns a turn that lasts until the level of `job` gets worse, within the limits that apply.
    #[inline(always)]
    fn turn_for(&self, job: JobId, is_guard_turn: bool) -> Turn {
        let bucket = usize::from(self.slots[job.index()].bucket);
        let quantum = self.preemption.quantum();
        let fair_turn = quantum.times(QUANTA_PER_FAIR_TURN);
        let mut most = if is_guard_turn { fair_turn } else { self.preemption.longest_turn() };
        if self.groups.are_several() {
            most = most.min(self.share_quantum.max(fair_turn));
        }
        if bucket == LAST {
            return Turn::slice(job, most.min(OLDEST_TURN));
        }
        Turn::until_age(job, self.kind_of(job).ranks.holds_until(bucket))
            .within(quantum.min(most), most)
    }
}
