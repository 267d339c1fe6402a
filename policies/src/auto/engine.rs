//! The steps of `Auto`, which that module's page lists.

use std::collections::HashMap;
use std::sync::Arc;

use super::ages::{LAST, bucket_of, start_of};
use super::aging::{Ticks, boost};
use super::clients::work_left;
use super::config::{Config, Frozen};
use super::explanation::{Explanation, summarize};
use super::groups::{Groups, Started};
use super::kinds::{Key, Kind, Kinds, Site};
use super::lengths::TRIAL;
use super::levels::{Levels, Phase, Slot};
use super::name::Name;
use super::overload::{LastPick, Overload};
use super::preemption::PreemptionCost;
use super::ranks::{LEVELS, Rank, TIMES};
use super::shared_stats::SharedStats;
use super::starts::Starts;
use super::stretches::Stretches;
use super::tail::Tail;
use super::triage::{Jobs, LATE, Triage};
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

/// A job of fewer nanoseconds needs a thread only by chance, and goes first whatever a hand-over costs.
const TINY_JOB: f32 = 250e3;

/// A queue this long is a backlog, which is very rare below capacity.
const BACKLOG: usize = 64;
/// So is a shorter one, if the core has had no break for this many times a job's deadline.
const BUSY_PER_DEADLINE: f32 = 6.0;
/// In an overload, a turn lasts at most this share of the clients' patience. Waits are measured in turns.
const TURNS_PER_PATIENCE: f32 = 32.0;
/// A guard turn of a late job counts this many more times, so that such jobs get about 3% of the core.
const LATE_GUARD_SURCHARGE: u64 = 3;
/// A job that is cancelled sooner than this many nanoseconds was never waited for.
const LEAST_PATIENCE: f32 = 100e3;

/// The queues and statistics of an `Auto`. `configure` starts them afresh.
#[derive(Clone, Debug, Default)]
pub(super) struct Engine {
    pub(super) config: Config,
    /// The ranks and preemption cost to keep to, if this policy no longer learns.
    frozen: Option<Arc<Frozen>>,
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
    stretches: Stretches,
    preemption: PreemptionCost,
    tail: Tail,
    overload: Overload,
    triage: Triage,
    /// By job id. Only those of jobs whose slots say so are valid.
    deadlines: Vec<Nanos>,
    /// The time of the last `pick`.
    now: Nanos,
    /// The jobs on threads of their own that have been removed since the last `pick`. One that was
    /// aborted in the middle of a poll may not leave until the overload is over.
    removed: Vec<JobState>,
    /// The value of `served` when a job last found the core idle.
    busy_from: Nanos,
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
    /// The length of the last turn, or zero if it passed a checkpoint.
    unbroken: Nanos,
    /// The value of `served` at the start of the last turn that was stopped in the middle of a poll.
    stopped_from: Option<Nanos>,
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
    let Key { variant, hint, .. } = key.unwrap_or_default();
    (name, variant, hint)
}

impl Engine {
    pub(super) fn new(config: Config, frozen: Option<Arc<Frozen>>) -> Self {
        Self { config, frozen, ..Self::default() }
    }

    /// Records a job that is enqueued for the first time, and returns the index of its kind.
    #[inline]
    fn add_job(&mut self, job: &JobState) -> u16 {
        let Self {
            config,
            frozen,
            slots,
            classes,
            kinds,
            shared_stats,
            preemption,
            queued,
            is_running,
            busy_from,
            served,
            ..
        } = self;
        let key = Key::of(job, config.heeds_hints);
        let cost = classes[job.class.index()].cost;
        let kind = kinds.job_arrived(key, job.is_moving, cost.is_some(), || {
            let site = job.site.filter(|_| job.class == ClassId::DEFAULT);
            let mut kind = Kind::new(Some(key), site, cost.unwrap_or(1.0));
            let name = || name_of(classes, Some(key), site);
            if let Some(ranks) = frozen.as_ref().and_then(|all| all.ranks.get(&name())) {
                kind.ranks = ranks.clone();
            }
            if let Some(shared_stats) = shared_stats {
                kind.attach_shared(shared_stats.of(name()));
            }
            kind
        });
        if frozen.is_none() && !job.is_moving {
            let was_busy = *is_running || *queued > 0;
            preemption.job_arrived(was_busy);
            preemption.is_backlogged = *queued >= BACKLOG;
            *busy_from = if was_busy { *busy_from } else { *served };
        }
        if slots.len() <= job.id.index() {
            slots.resize(job.id.index() + 1, Slot::default());
        }
        slots[job.id.index()] = Slot::new(kind, job);
        if let Some(deadline) = job.deadline {
            self.deadlines.resize(self.slots.len(), Nanos::MAX);
            self.deadlines[job.id.index()] = deadline;
        }
        kind
    }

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
            self.tail.update(self.config.goal, self.preemption.spare());
            self.update_in = UPDATE_EVERY;
        }
    }

    /// Moves a parallel job of this `kind` on to `age`. Other cores have counted the ages in between.
    #[cold]
    fn skip_to(&mut self, job: JobId, kind: u16, age: Nanos) {
        let (slot, bucket) = (&mut self.slots[job.index()], bucket_of(age) as u8);
        // With no gap, ages from a burst can stay uncounted until the job leaves.
        if bucket == slot.bucket {
            return;
        }
        if let Some(from) = slot.uncounted_from.take() {
            self.kinds.all[usize::from(kind)].hazards.passed(from.into(), slot.bucket.into());
        }
        slot.bucket = bucket;
    }

    /// Returns whether the last turn, which was of `job`, ended with a long poll. Another task of the job is then
    /// ready, such as the one that awaited a closure.
    fn has_ended_long_poll(&self, job: &JobState) -> bool {
        let was_main_work = self.unbroken > TRIAL.max(job.age - self.unbroken);
        (was_main_work || self.slots[job.id.index()].has_had_thread)
            && self.stopped_from != Some(self.served - self.unbroken)
    }

    /// Learns from the stretch that `job`, of this `kind`, is in.
    #[inline(never)]
    fn end_stretch(&mut self, job: &JobState, kind: u16) {
        if std::mem::take(&mut self.slots[job.id.index()].phase) != Phase::None
            && self.frozen.is_none()
        {
            self.stretches.end(job, &mut self.kinds.all[usize::from(kind)]);
            self.learn(kind);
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
        let Slot { bucket, phase, .. } = self.slots[job.index()];
        let level = self.kind_of(job).ranks.at(bucket.into()).level;
        let [group] = &mut self.groups.all[..] else { return None };
        let is_best = group.levels.top().is_none_or(|top| level < top);
        if !is_best
            || phase == Phase::Prompt
            || self.overload.is_suspected()
            || self.served >= self.lateness_due
            || !group.guard.is_inactive()
        {
            return None;
        }
        group.guard.start_waiting(level, Some(self.position.level));
        self.position.level = level;
        self.is_running = true;
        Some(self.turn_for(job, false, false))
    }

    /// Learns from a job of this `kind` that was cancelled, if it was waiting for the core.
    #[inline(never)]
    fn job_cancelled(&mut self, job: &JobState, kind: u16) {
        if self.slots[job.id.index()].awaits_permit {
            self.toggle_wait(job.id);
        } else if !std::mem::take(&mut self.slots[job.id.index()].was_removed) {
            return;
        }
        self.job_lost(job, kind, true);
    }

    /// Takes the jobs that were removed, and have neither left nor come back, to have been cancelled.
    #[cold]
    fn count_removed(&mut self) {
        while let Some(job) = self.removed.pop() {
            if let Slot { kind: Some(kind), was_removed: true, .. } = self.slots[job.id.index()]
                && self.frozen.is_none()
            {
                self.job_cancelled(&job, kind);
            }
        }
    }

    /// Returns the nanoseconds for which `job`, which is not queued, has been runnable, and the part of
    /// that which came before its deadline.
    fn time_taken(&self, job: &JobState) -> (f32, f32) {
        let taken = self.slots[job.id.index()].wait.nanos() + job.age.get() as f32;
        let overdue = job.deadline.map_or(0.0, |deadline| (self.now - deadline).get() as f32);
        (taken, taken - overdue)
    }

    /// Returns whether a job that has missed its deadline shows an overload, and not a passing queue.
    fn is_backlog_for(&self, job: &JobState) -> bool {
        let (_, allowed) = self.time_taken(job);
        let busy = (self.served - self.busy_from).get() as f32;
        self.queued >= BACKLOG || (self.queued >= BACKLOG / 8 && busy > BUSY_PER_DEADLINE * allowed)
    }

    /// Counts a job that is not queued, and that has missed its deadline or `was_cancelled`.
    #[cold]
    fn job_lost(&mut self, job: &JobState, kind: u16, was_cancelled: bool) {
        let (waited, allowed) = self.time_taken(job);
        let (slot, kind) =
            (&mut self.slots[job.id.index()], &mut self.kinds.all[usize::from(kind)]);
        if waited < LEAST_PATIENCE {
            return;
        }
        if was_cancelled {
            kind.clients.gave_up(waited);
        }
        if !std::mem::replace(&mut slot.is_late, true) {
            let patience = kind.clients.patience().unwrap_or(allowed).max(LEAST_PATIENCE);
            // A job that is late still runs, so its past work is lost too.
            let done = if was_cancelled { 0.0 } else { job.age.get() as f32 };
            let left = work_left(&kind.hazards, slot.bucket.into(), patience);
            self.overload.job_lost(done + left, patience);
        }
    }

    /// Follows a suspected overload. If there is one, it chooses a job of the group at `index`.
    #[inline(never)]
    fn triage(&mut self, index: usize) -> Option<JobId> {
        let Self { overload, triage, kinds, groups, now, served, .. } = self;
        if let Some(last) = overload.pass_time(*now, *served) {
            kinds.all[usize::from(last.kind)].clients.turn_ended(*served - last.served, last.limit);
        }
        if !overload.is_suspected() {
            triage.reset();
            groups.all.iter_mut().for_each(|group| group.started = None);
            return None;
        }
        triage.plan(&mut kinds.all, overload, *served);
        let (slots, deadlines) = (&mut self.slots[..], &self.deadlines[..]);
        let mut jobs = Jobs {
            slots,
            kinds: &kinds.all,
            deadlines,
            now: *now,
            served: *served,
            patience: overload.patience(),
        };
        let group = groups.all.get_mut(index).filter(|_| overload.is_on());
        let job = group.and_then(|group| triage.choose(group, &mut jobs, overload));
        self.interrupted.take_if(|_| job.is_some());
        job
    }

    /// Remembers a turn that is granted while an overload is suspected.
    #[inline(never)]
    fn note_turn(&mut self, turn: Turn) {
        let Slot { kind, bucket, is_late, .. } = self.slots[turn.job().index()];
        self.overload.picked(LastPick {
            now: self.now,
            served: self.served,
            left_queue_empty: self.queued == 0,
            was_late: is_late && self.overload.is_on(),
            kind: kind.unwrap_or(0),
            limit: turn.limit(start_of(bucket.into())),
        });
    }

    /// Chooses a job of the group at `index` by ranks, boosts and the starvation guard.
    #[inline(always)]
    fn choose_by_rank(&mut self, index: usize) -> Option<JobId> {
        let is_postponed = self.has_handovers && {
            self.defer_starts(index);
            self.postpone_guard(index)
        };
        let group = self.groups.all.get_mut(index)?;
        let mut level = group.levels.top()?;
        if !is_postponed {
            level = group.guard.choose_level(level, |level| group.levels.is_occupied(level));
        }
        if self.interrupted.is_none() && self.served < self.lateness_due {
            return Some(group.levels.first(level));
        }
        let is_guard_turn = group.guard.guard_slice().is_some();
        Some(self.choose_job(Position { group: index, level }, is_guard_turn))
    }

    fn longest_started_turn(&self) -> Nanos {
        Nanos::new((self.overload.patience() / TURNS_PER_PATIENCE) as u64)
    }

    /// Returns the turn of `job`, which has just been picked, and is late or is being run to its end.
    #[inline(never)]
    fn turn_in_overload(&mut self, job: JobId, is_guard_turn: bool) -> Turn {
        let Position { group, level } = self.position;
        let until = Some(self.served + self.longest_started_turn());
        let group = &mut self.groups.all[group];
        // The guard acts only between started jobs, so a late job needs a long share. Cheap jobs interrupt it.
        if is_guard_turn && level == LATE && group.started.is_none_or(|it| it.until.is_none()) {
            group.started = Some(Started { job, is_guard_turn, until });
            self.slots[job.index()].is_favoured = true;
        }
        // Only a newcomer can cut a turn short, so one that passes over a cheap job is brief.
        if is_guard_turn && self.triage.any_cheap_waits(group) {
            return self.turn_for(job, true, false);
        }
        self.started_turn(job)
    }

    /// Returns a turn for a job that is being run to its end.
    fn started_turn(&self, job: JobId) -> Turn {
        let mut most = self.longest_started_turn();
        if self.groups.are_several() {
            most = most.min(self.share_quantum);
        }
        // Cheap jobs let one finish that is about to, and must not wait long if it does not.
        let end = self.kind_of(job).ranks.holds_until(self.slots[job.index()].bucket.into());
        let least = self.preemption.quantum().times(QUANTA_PER_FAIR_TURN);
        Turn::until_age(job, end).within(least.max(Nanos::new(most.get() / 8)), most.max(least))
    }

    /// Returns the queued job behind which `job` is to wait, rather than start a poll that may need a thread.
    #[inline(never)]
    fn leader_of(&self, job: JobId) -> Option<JobId> {
        let kind = self.kind_of(job);
        let size_of = |job: JobId| kind.ranks.likely_size(self.slots[job.index()].bucket.into());
        let Slot { has_had_thread, phase, .. } = self.slots[job.index()];
        kind.starts
            .leader(self.served, size_of)
            .filter(|_| !has_had_thread && phase != Phase::Prompt)
    }

    /// Moves the best jobs of the group at `index` behind their leaders, for as long as they have any.
    #[inline(never)]
    fn defer_starts(&mut self, index: usize) {
        while let Some(top) = self.groups.all.get(index).and_then(|group| group.levels.top())
            && let job = self.groups.all[index].levels.first(top)
            && let Some(leader) = self.leader_of(job)
        {
            let Slot { level, time, .. } = self.slots[leader.index()];
            let levels = &mut self.groups.all[index].levels;
            levels.remove(&mut self.slots, job);
            levels.push(&mut self.slots, job, Rank { level: level.into(), time }, false);
            self.interrupted.take_if(|(interrupted, ..)| *interrupted == job);
        }
    }

    /// Tells the kind of `job` that it is no longer runnable. If it `has_finished` with no thread, it was small.
    #[inline(never)]
    fn update_starts(&mut self, job: JobId, has_finished: bool) {
        let Slot { kind: Some(kind), has_had_thread, .. } = self.slots[job.index()] else { return };
        let starts = &mut self.kinds.all[usize::from(kind)].starts;
        if has_had_thread {
            starts.remove(job);
        } else if has_finished {
            *starts = Starts::default();
        }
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
    fn choose_job(&mut self, best: Position, is_guard_turn: bool) -> JobId {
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
        if self.frozen.is_none() {
            self.preemption.cache_disturbed();
        }
        job
    }

    /// Returns the levels of two queued jobs, improved by the boosts that count between them.
    fn boosted_levels(&self, jobs: [JobId; 2]) -> [f32; 2] {
        // In an overload the oldest jobs are the likeliest to be given up.
        let heeds_tail = !self.overload.is_suspected();
        jobs.map(|job| {
            let Slot { wait, bucket, level, .. } = self.slots[job.index()];
            let waited = Ticks::of(self.served).wrapping_sub(wait);
            let size = self.kind_of(job).ranks.likely_size(bucket.into());
            let aged =
                boost(waited, size * self.preemption.usual_slowdown()).min(self.config.max_boost());
            let level = f32::from(level.saturating_sub(aged as u8));
            let time = waited.nanos() + start_of(bucket.into()).get() as f32;
            if heeds_tail { level - self.tail.boost(time) } else { level }
        })
    }

    /// Returns the job with the best boosted level, among the first of `top` and of the levels near
    /// it.
    fn best_after_boost(&self, levels: &Levels, top: usize) -> JobId {
        let near =
            levels.close_behind(top, (self.config.max_boost() + self.tail.max_boost()).min(63));
        near.map(|level| levels.first(level)).fold(levels.first(top), |best, job| {
            let [theirs, own] = self.boosted_levels([job, best]);
            if theirs < own { job } else { best }
        })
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
        let [theirs, own] = self.boosted_levels([candidate, interrupted]);
        let time_at =
            |level: f32| TIMES[((level - theirs.min(0.0) + 0.5) as usize).min(LEVELS - 1)];
        let gain = time_at(own) - time_at(theirs);
        let others = self.queued - 1;
        // A boost alone does not let a younger job preempt one that may be about to end.
        let by_boost = || {
            let saved = self.preemption.slowdown_weight(rank.time) * gain;
            self.slots[candidate.index()].bucket > self.slots[interrupted.index()].bucket
                && saved > self.preemption.gain_needed(others)
        };
        let [to, back] = [candidate, interrupted].map(|job| self.kind_of(job).handover);
        let is_tiny = self.slots[candidate.index()].time < TINY_JOB;
        theirs + self.config.goal.least_lead() < own
            && (is_tiny || self.preemption.pays_for_handover(gain, to, back))
            && (levels.pays_to_preempt(rank, others, &self.preemption) || by_boost())
    }

    /// Returns a turn that lasts until the level of `job` gets worse, within the limits that apply.
    #[inline(always)]
    fn turn_for(&self, job: JobId, is_guard_turn: bool, is_prompt: bool) -> Turn {
        let bucket = usize::from(self.slots[job.index()].bucket);
        let quantum = self.preemption.quantum();
        let fair_turn = quantum.times(QUANTA_PER_FAIR_TURN);
        let mut most = if is_guard_turn { fair_turn } else { self.preemption.longest_turn() };
        if self.groups.are_several() {
            most = most.min(self.share_quantum.max(fair_turn));
        }
        if is_prompt {
            return Turn::until_age(job, self.stretches.holds_until(job))
                .within(quantum.min(most), most);
        }
        if bucket == LAST {
            return Turn::slice(job, most.min(OLDEST_TURN));
        }
        Turn::until_age(job, self.kind_of(job).ranks.holds_until(bucket))
            .within(quantum.min(most), most)
    }
}

impl Policy for Engine {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        let classes = Vec::from_iter(settings.classes().cloned());
        let patience = self.config.patience.map(|span| above_zero("guard", span)).transpose()?;
        let groups = Groups::new(&classes, patience)?;
        let mut engine = Self {
            groups,
            share_quantum: settings.quantum(),
            ..Self::new(self.config, self.frozen.clone())
        };
        for class in classes {
            if let Some(cost) = class.checked_cost()? {
                engine.costs.insert(class.name, cost.clamp(1e-12, 1e12) as f32);
            }
        }
        if let Some(frozen) = &self.frozen {
            engine.preemption = frozen.preemption.clone();
            engine.preemption.freeze();
            engine.tail = frozen.tail;
        }
        engine.preemption.min_cost = self.config.min_switch_cost.as_nanos() as f32;
        engine.preemption.update(Nanos::ZERO);
        *self = engine;
        Ok(())
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let group = self.groups.index_of(name);
        let cost = self.costs.get(name).copied();
        self.classes.push(ClassEntry { name: name.into(), group, cost });
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        let known = self.slots.get(job.id.index()).and_then(|slot| slot.kind);
        let kind = known.unwrap_or_else(|| self.add_job(job));
        if job.is_parallel {
            self.skip_to(job.id, kind, job.age);
        }
        let was_cut_short = matches!(cause, Cause::Expired | Cause::Preempted);
        if (cause == Cause::Woke && !self.slots[job.id.index()].awaits_permit)
            || (was_cut_short && self.unbroken > Nanos::ZERO && self.has_ended_long_poll(job))
        {
            self.end_stretch(job, kind);
            self.stretches.begin(job, &mut self.slots[job.id.index()], self.now);
        }
        let (slot, kind) =
            (&mut self.slots[job.id.index()], &mut self.kinds.all[usize::from(kind)]);
        let bucket = usize::from(slot.bucket);
        let is_waiting = std::mem::take(&mut slot.awaits_permit);
        slot.was_removed = false;
        let mut rank = kind.ranks.at(bucket);
        let triage = self.overload.is_on().then_some(&self.triage);
        if slot.phase == Phase::Prompt
            && let Some(own) = self.stretches.rank(job, slot, kind, triage)
        {
            rank = own;
        } else if let Some(triage) = triage {
            rank.level = triage.level_of(slot, kind, rank);
        }
        let level = rank.level;
        let index = self.group_of(job);
        let was_running = !matches!(cause, Cause::Arrived | Cause::Woke);
        if self.groups.are_several() && !was_running {
            self.groups.job_joins(index, self.is_running.then_some(self.position.group));
        }
        let group = &mut self.groups.all[index];
        if !group.levels.is_occupied(level) {
            group.guard.start_waiting(level, was_running.then_some(self.position.level));
        }
        let can_continue = was_cut_short && bucket < LAST;
        if can_continue {
            self.preemption.turn_was_cut_short();
        }
        if can_continue && group.guard.guard_slice().is_none() {
            self.interrupted = Some((job.id, index, rank));
        }
        // A job that was cut short goes first in its level, while its data is still in the cache.
        let in_front = can_continue && level <= self.position.level;
        group.levels.push(&mut self.slots, job.id, rank, in_front);
        if !is_waiting {
            self.toggle_wait(job.id);
        }
        self.queued += 1;
    }

    #[inline]
    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.now = now;
        if !self.removed.is_empty() {
            self.count_removed();
        }
        let index = if self.groups.are_several() { self.groups.choose()? } else { 0 };
        let triaged = if self.overload.is_suspected() { self.triage(index) } else { None };
        let mut job = match triaged {
            Some(job) => job,
            None => self.choose_by_rank(index)?,
        };
        if self.has_handovers && triaged.is_none() {
            job = self.leader_of(job).unwrap_or(job);
        }
        let group = &mut self.groups.all[index];
        let is_guard_turn = group.guard.guard_slice().is_some();
        let is_started = group.started.is_some_and(|started| started.job == job);
        if is_guard_turn && !is_started && self.queued >= BACKLOG {
            job = group.focus.choose(job);
            self.slots[job.index()].is_favoured = true;
        }
        let level = self.slots[job.index()].level.into();
        self.groups.all[index].levels.remove(&mut self.slots, job);
        self.toggle_wait(job);
        let resumes =
            self.last_picked.replace(job) != Some(job) && self.slots[job.index()].bucket > 0;
        if resumes && self.frozen.is_none() {
            let kind = usize::from(self.slots[job.index()].kind.unwrap_or(0));
            self.preemption.job_resumed(&self.kinds.all[kind].rate);
        }
        self.queued -= 1;
        self.position = Position { group: index, level };
        self.is_running = true;
        let turn = if is_started || (level == LATE && self.overload.is_on()) {
            self.turn_in_overload(job, is_guard_turn)
        } else {
            self.turn_for(job, is_guard_turn, self.slots[job.index()].phase == Phase::Prompt)
        };
        if self.overload.is_suspected() {
            self.note_turn(turn);
        }
        Some(turn)
    }

    fn remove(&mut self, job: &JobState) {
        let group = self.group_of(job);
        self.groups.all[group].levels.remove(&mut self.slots, job.id);
        self.toggle_wait(job.id);
        self.interrupted.take_if(|(interrupted, ..)| *interrupted == job.id);
        self.queued -= 1;
        self.groups.all[group].forget(job.id);
        if self.queued == 0 {
            self.overload.queue_emptied();
        }
        self.slots[job.id.index()].was_removed = true;
        self.update_starts(job.id, false);
        // A parallel job is also removed when other cores have taken its ready tasks.
        if !self.kind_of(job.id).handover.is_free() && !job.is_parallel {
            self.removed.push(*job);
        }
    }

    #[inline]
    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        let index = self.group_of(newcomer);
        let own = self.position.group;
        if index != own {
            return self.groups.outranks(index, own);
        }
        let group = &self.groups.all[own];
        let rank = match self.slots[running.id.index()] {
            Slot { phase: Phase::Prompt, level, time, .. } => Rank { level: level.into(), time },
            _ => self.kind_of(running.id).ranks.at(bucket_of(running.age)),
        };
        let may_be_preempted = if group.started.is_some_and(|started| started.job == running.id) {
            if self.position.level == LATE {
                return true;
            }
            self.triage.any_cheap_waits(group)
        } else {
            group.guard.guard_slice().is_none()
        };
        may_be_preempted && group.levels.pays_to_preempt(rank, self.queued, &self.preemption)
    }

    fn progressed(&mut self, checkpoints: u32) {
        self.checkpoints = self.checkpoints.saturating_add(checkpoints);
    }

    fn handed_over(&mut self, cost: Nanos) {
        let Some(job) = self.last_picked else { return };
        let slot = &mut self.slots[job.index()];
        let kind = &mut self.kinds.all[usize::from(slot.kind.unwrap_or(0))];
        kind.handover.record(cost);
        // The jobs of the overflow kind are not alike, nor of one group.
        if !std::mem::replace(&mut slot.has_had_thread, true) && kind.key.is_some() {
            kind.starts.add(job, self.served);
        }
        self.has_handovers = true;
        self.stopped_from = Some(self.served);
    }

    #[inline(always)]
    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let Position { group, level } = self.position;
        self.is_running = false;
        self.served += ran;
        self.groups.all[group].guard.charge(level, ran);
        if level == LATE && self.overload.is_on() {
            self.groups.all[group].guard.charge_extra(ran.times(LATE_GUARD_SURCHARGE));
        }
        if self.groups.are_several() {
            self.groups.charge(group, ran);
        }
        if job.is_parallel {
            self.skip_to(job.id, self.slots[job.id.index()].kind.unwrap_or(0), job.age - ran);
        }
        let slot = &mut self.slots[job.id.index()];
        if slot.is_favoured {
            self.groups.all[group].focus.charge(job.id, ran);
        }
        if slot.phase != Phase::None {
            let kind = &mut self.kinds.all[usize::from(slot.kind.unwrap_or(0))];
            self.stretches.charge(job, slot.phase, kind, ran);
        }
        let checkpoints = std::mem::take(&mut self.checkpoints);
        self.unbroken = if checkpoints == 0 { ran } else { Nanos::ZERO };
        let bucket = bucket_of(job.age);
        let before = usize::from(std::mem::replace(&mut slot.bucket, bucket as u8));
        let (Some(index), None) = (slot.kind, &self.frozen) else { return };
        let kind = &mut self.kinds.all[usize::from(index)];
        self.preemption.turn_ended(&mut kind.rate, ran, checkpoints);
        self.tail.turn_ended(ran.get() as f32, slot.wait.nanos() + job.age.get() as f32);
        // Every turn counts as at least 1 ns, so learning goes on under a coarse clock.
        self.update_in = self.update_in - ran.max(Nanos::new(1));
        if bucket > before {
            if slot.uncounted_from.is_some() || kind.is_in_burst() {
                slot.uncounted_from.get_or_insert(before as u8);
            } else {
                kind.hazards.passed(before, bucket);
                self.learn(index);
            }
        }
        if job.deadline.is_some_and(|deadline| deadline < self.now) && self.is_backlog_for(job) {
            self.job_lost(job, index, false);
        }
    }

    #[inline]
    fn blocked(&mut self, job: &JobState) {
        if self.has_handovers {
            self.update_starts(job.id, false);
        }
        if self.slots[job.id.index()].is_favoured {
            let group = self.group_of(job);
            self.groups.all[group].forget(job.id);
        }
        if job.awaits_permit {
            self.slots[job.id.index()].awaits_permit = true;
            self.toggle_wait(job.id);
        } else {
            self.end_stretch(job, self.slots[job.id.index()].kind.unwrap_or(0));
        }
    }

    #[inline]
    fn left(&mut self, job: &JobState) {
        if self.has_handovers && job.id.index() < self.slots.len() {
            self.update_starts(job.id, !job.is_cancelled);
        }
        let Some(index) = self.slots.get_mut(job.id.index()).and_then(|slot| slot.kind.take())
        else {
            return;
        };
        if job.is_parallel {
            self.skip_to(job.id, index, job.age);
        }
        let Slot { wait, bucket, uncounted_from, is_favoured, phase, .. } =
            self.slots[job.id.index()];
        if phase != Phase::None && !job.is_cancelled {
            self.end_stretch(job, index);
        }
        if is_favoured {
            let group = self.group_of(job);
            self.groups.all[group].focus.ended(job.id, job.age);
            self.groups.all[group].forget(job.id);
        }
        let kind = &mut self.kinds.all[usize::from(index)];
        kind.job_left(!job.is_cancelled);
        if self.frozen.is_some() {
            return;
        }
        if let Some(from) = uncounted_from {
            kind.hazards.passed(from.into(), bucket.into());
        }
        if !job.is_cancelled {
            kind.hazards.ended(bucket.into());
            self.tail.record(wait.nanos() + job.age.get() as f32);
            self.learn(index);
        } else if !job.is_moving {
            self.job_cancelled(job, index);
        }
    }

    #[inline]
    fn switch(&mut self, job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn> {
        self.charge(job, ran);
        self.continue_if_best(job.id).or_else(|| {
            self.enqueue(job, cause);
            self.pick(now)
        })
    }

    fn work_refused(&mut self, work: Nanos, target: Nanos) {
        if self.frozen.is_none() {
            self.overload.job_lost(work.get() as f32, target.get() as f32);
        }
    }

    fn holds_back(&self) -> bool {
        self.config.patience.is_none() && self.queued > 0
    }

    fn explain(&self) -> Option<Explanation> {
        let Self { classes, costs, kinds, shared_stats, preemption, .. } = self;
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
        let seen = seen.map(|(name, kind)| (name.clone(), kind));
        Some(summarize(self.config, preemption, self.tail, seen))
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        if self.frozen.is_none() {
            self.shared_stats.get_or_insert_default();
        }
        Some(Box::new(self.clone()))
    }

    fn weighs_classes(&self) -> bool {
        self.groups.are_several()
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        let group = usize::from(self.classes[class.index()].group);
        self.groups.all[group].remote_usage.add(time, cores);
    }

    fn measured_switch_cost(&self) -> Option<Nanos> {
        Some(Nanos::new(self.preemption.cost() as u64))
    }
}
