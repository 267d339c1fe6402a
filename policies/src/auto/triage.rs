//! The order of jobs in an overload, when many will be lost whatever we do.
//!
//! The Gittins index would give every job a little and finish few. So while clients give up:
//!
//! 1. The levels better than a *cutoff* work as ever, which keeps cheap jobs fast. The cutoff is the
//!    worst level at which those take at most half of the core, and little of that goes to jobs that
//!    then turn out to be large.
//! 2. Any other job whose client may give up waits by the mean size of its kind. Once picked, it
//!    runs to its end, and only the levels of step 1 interrupt it.
//! 3. If the oldest job of a level has waited for a part of its time, the newest goes first.
//! 4. A job that can no longer finish in time goes to the last level. It is never dropped.
//!
//! Steps 3 and 4 do not apply to jobs that were admitted under a latency target, since all of those fit.

use super::ages::start_of;
use super::aging::Ticks;
use super::clients::{lifetime, work_left};
use super::groups::{Group, Started};
use super::kinds::Kind;
use super::levels::Slot;
use super::overload::Overload;
use super::ranks::{LEVELS, Rank, TIMES, level_for};
use crate::{JobId, Nanos};

/// The level of step 4.
pub(super) const LATE: usize = LEVELS - 1;
/// The most of the core that the levels of step 1 may take, and may spend on jobs that leave them unfinished.
const MOST_CHEAP_LOAD: f32 = 0.5;
const MOST_WASTE: f32 = 0.03;
/// The share of the patience below which a job is tiny.
const TINY: f32 = 0.001;
/// A stretch that ranks as under this share of the patience counts as cheap work.
const SHORT_STRETCH: f32 = 0.01;
/// The share of its patience from which a job gives way to the newest.
const STALE_FROM: f32 = 0.1;
/// One that needs this share of its patience keeps its place, if it would end in time.
const LARGE_FROM: f32 = 0.2;
/// A job that is still there after this many times the patience has a client that waits.
const OUTLASTED_FROM: f32 = 2.0;
/// A job with this many times the patience of those that are being lost is not run to its end in one
/// go, which could hold them all up for as long.
const PATIENT_FROM: f32 = 16.0;
/// The cutoff is found again once in each patience, within these limits in nanoseconds.
const PLAN_LIMITS: (f32, f32) = (2e6, 200e6);

/// What the order depends on, beside a group's own lists.
pub(super) struct Jobs<'a> {
    pub(super) slots: &'a mut [Slot],
    pub(super) kinds: &'a [Kind],
    pub(super) deadlines: &'a [Nanos],
    pub(super) now: Nanos,
    pub(super) served: Nanos,
    /// The patience of the last job that was lost. It stands for any latency target too.
    pub(super) patience: f32,
}

/// How long a job has been runnable, and for how long its client will wait, in nanoseconds.
#[derive(Clone, Copy)]
struct Outlook {
    elapsed: f32,
    patience: f32,
}

impl Jobs<'_> {
    fn kind(&self, job: JobId) -> &Kind {
        &self.kinds[usize::from(self.slots[job.index()].kind.unwrap_or(0))]
    }

    /// For a queued job. It is `None` if nothing says that its client will give up soon.
    fn outlook(&self, job: JobId) -> Option<Outlook> {
        let Slot { wait, bucket, has_deadline, has_target, .. } = self.slots[job.index()];
        let waited = Ticks::of(self.served).wrapping_sub(wait).nanos();
        let elapsed = waited + start_of(bucket.into()).get() as f32;
        let time_left = |deadline: Nanos| {
            (deadline - self.now).get() as f32 - (self.now - deadline).get() as f32
        };
        let deadline = has_deadline.then(|| elapsed + time_left(self.deadlines[job.index()]));
        let learned =
            if has_target { Some(self.patience) } else { self.kind(job).clients.patience() };
        let patience = deadline.into_iter().chain(learned).reduce(f32::min)?;
        (patience <= PATIENT_FROM * self.patience).then_some(Outlook { elapsed, patience })
    }

    fn is_past_deadline(&self, job: JobId) -> bool {
        self.slots[job.index()].has_deadline && self.deadlines[job.index()] < self.now
    }

    fn has_outlasted(&self, job: JobId) -> bool {
        self.outlook(job).is_none_or(|own| own.elapsed > OUTLASTED_FROM * own.patience)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Triage {
    cutoff: usize,
    /// The share of the core that the levels before the cutoff take.
    cheap_load: f32,
    /// As of the last `plan`, in nanoseconds.
    patience: f32,
    /// The CPU time that all jobs had had at the last `plan`.
    planned_at: Option<Nanos>,
}

impl Triage {
    /// Finds the cutoff again if that is due. `served` is the CPU time that all jobs have had.
    pub(super) fn plan(&mut self, kinds: &mut [Kind], overload: &Overload, served: Nanos) {
        let every = overload.patience().clamp(PLAN_LIMITS.0, PLAN_LIMITS.1);
        let elapsed = self.planned_at.map(|at| (served - at).get() as f32);
        if elapsed.is_some_and(|elapsed| elapsed < every) {
            return;
        }
        self.planned_at = Some(served);
        self.patience = overload.patience();
        // What each level adds to the load of those before it, and to their waste if the cutoff is past it.
        let (mut load, mut waste) = ([0.0; LEVELS], [0.0; LEVELS]);
        for kind in kinds {
            let limit = kind.clients.patience().unwrap_or(0.0).max(overload.patience());
            kind.clients.update(kind.arrived, elapsed, work_left(&kind.hazards, 0, limit));
            let (mut worst, mut wasted) = (0, 0.0);
            for (bucket, reaches, work) in lifetime(&kind.hazards, 0, limit) {
                // A job with few checkpoints, or on a thread of its own, cannot be given a short trial.
                let overshoot = if bucket > 0 { kind.clients.overshoot() } else { 0.0 };
                let age = start_of(bucket).get() as f32 + overshoot;
                let latest = kind.clients.rate() * reaches * age;
                waste[worst] += latest - std::mem::replace(&mut wasted, latest);
                worst = worst.max(kind.ranks.at(bucket).level);
                load[worst] += kind.clients.rate() * work;
            }
        }
        let (mut total_load, mut total_waste) = (0.0, 0.0);
        // Until the arrival rates are known, only tiny jobs are taken to be cheap.
        let tiny = if elapsed.is_none() { TINY * self.patience } else { 0.0 };
        // The first level is always cheap, so that short stretches have a place.
        self.cutoff = TIMES.partition_point(|&time| time < tiny).clamp(1, LATE);
        self.cheap_load = 0.0;
        for level in (0..LATE).take_while(|_| elapsed.is_some()) {
            total_load += load[level];
            total_waste += waste[level];
            if total_load <= MOST_CHEAP_LOAD && total_waste <= MOST_WASTE {
                self.cutoff = level + 1;
                self.cheap_load = total_load;
            }
        }
    }

    /// Forgets the arrival rates, which are kept up only while an overload is suspected.
    pub(super) fn reset(&mut self) {
        *self = Self::default();
    }

    fn is_cheap(&self, level: usize) -> bool {
        level < self.cutoff
    }

    pub(super) fn any_cheap_waits(&self, group: &Group) -> bool {
        group.levels.top().is_some_and(|top| self.is_cheap(top))
    }

    /// Returns the level below which a stretch of this `kind` is short, even if its job ranks better. Such a job
    /// would otherwise wait for a started one to end, and hold its connection meanwhile.
    pub(super) fn short_stretch_level(&self, kind: &Kind) -> usize {
        level_for(kind.clients.mean_size().max(SHORT_STRETCH * self.patience), kind.cost())
    }

    /// Returns the level for a short stretch that ranks at `level`. Others may wait for what its job holds.
    pub(super) fn as_cheap(&self, level: usize) -> usize {
        level.min(self.cutoff.saturating_sub(1))
    }

    /// The level at which a job of this `kind` waits, in place of that of its `rank`.
    pub(super) fn level_of(&self, slot: &Slot, kind: &Kind, rank: Rank) -> usize {
        let is_patient =
            !slot.has_deadline && !slot.has_target && kind.clients.patience().is_none();
        let mean = kind.clients.mean_size();
        let age = start_of(slot.bucket.into()).get() as f32;
        // A kind that has lost no job yet is taken to be like the others, while its jobs are young.
        let own_rank_from = if is_patient { STALE_FROM } else { OUTLASTED_FROM };
        let level = if slot.is_late {
            return LATE;
        } else if slot.waits_first && !slot.has_woken && slot.bucket == 0 {
            // Its wait then overlaps the queue. Otherwise such jobs start, and wake, in bunches.
            0
        } else if self.is_cheap(rank.level) || age > own_rank_from * self.patience {
            rank.level
        } else if slot.bucket > 0 {
            // A job that has started goes ahead of those that have not.
            self.cutoff
        } else {
            TIMES.partition_point(|&time| time < mean / kind.cost()).max(self.cutoff)
        };
        level.min(LATE - 1)
    }

    /// The nanoseconds that `job` is likely to take, if it is run to its end now.
    fn time_needed(&self, job: JobId, jobs: &Jobs<'_>, patience: f32) -> f32 {
        let bucket = jobs.slots[job.index()].bucket.into();
        work_left(&jobs.kind(job).hazards, bucket, patience) / (1.0 - self.cheap_load)
    }

    /// Step 4.
    fn is_hopeless(&self, job: JobId, jobs: &Jobs<'_>) -> bool {
        let misses =
            |own: Outlook| own.elapsed + self.time_needed(job, jobs, own.patience) >= own.patience;
        jobs.is_past_deadline(job)
            || (!jobs.slots[job.index()].has_target && jobs.outlook(job).is_some_and(misses))
    }

    /// Step 3, for the `oldest` job of a level.
    fn may_go_first(&self, oldest: JobId, jobs: &Jobs<'_>) -> bool {
        let is_safe = |Outlook { elapsed, patience }: Outlook| {
            let needed = self.time_needed(oldest, jobs, patience);
            // If only a few jobs fit in the patience, each that expires may leave the core idle.
            let is_large = needed > LARGE_FROM * patience;
            elapsed <= STALE_FROM * patience || (is_large && elapsed + needed <= patience)
        };
        jobs.slots[oldest.index()].has_target || jobs.outlook(oldest).is_none_or(is_safe)
    }

    /// Chooses a queued job of `group`, and tells its guard what kind of turn that is.
    pub(super) fn choose(
        &self,
        group: &mut Group,
        jobs: &mut Jobs<'_>,
        overload: &mut Overload,
    ) -> Option<JobId> {
        loop {
            let top = group.levels.top()?;
            group.started.take_if(|started| started.until.is_some_and(|end| end <= jobs.served));
            if let Some(Started { job, is_guard_turn, until }) = group.started {
                let is_late = jobs.slots[job.index()].is_late;
                if !is_late && (jobs.is_past_deadline(job) || jobs.has_outlasted(job)) {
                    group.started = None;
                    give_up_on(job, group, jobs, overload);
                    continue;
                }
                if !is_late || top == LATE || until.is_some() {
                    group.guard.set_turn(is_guard_turn && !self.is_cheap(top));
                    return Some(if self.is_cheap(top) { group.levels.first(top) } else { job });
                }
            }
            let levels = &group.levels;
            let is_worth_guarding = |level: usize| {
                levels.is_occupied(level)
                    && (level != LATE || jobs.has_outlasted(levels.first(LATE)))
            };
            let level = group.guard.choose_level(top, is_worth_guarding);
            let is_guard_turn = group.guard.guard_slice().is_some();
            let oldest = levels.first(level);
            if self.is_cheap(level) || (level == LATE && is_guard_turn) {
                return Some(oldest);
            }
            let is_hopeless = |job: JobId| level != LATE && self.is_hopeless(job, jobs);
            let job = if is_hopeless(oldest) || self.may_go_first(oldest, jobs) {
                oldest
            } else {
                levels.last(level)
            };
            if is_hopeless(job) {
                give_up_on(job, group, jobs, overload);
                continue;
            }
            if jobs.outlook(job).is_none() {
                return Some(job);
            }
            group.started = Some(Started { job, is_guard_turn, until: None });
            jobs.slots[job.index()].is_favoured = true;
            return Some(job);
        }
    }
}

/// Moves a job to the last level.
fn give_up_on(job: JobId, group: &mut Group, jobs: &mut Jobs<'_>, overload: &mut Overload) {
    let kind = jobs.kind(job);
    let bucket = jobs.slots[job.index()].bucket.into();
    let rank = Rank { level: LATE, ..kind.ranks.at(bucket) };
    overload.job_lost(work_left(&kind.hazards, bucket, overload.patience()), overload.patience());
    jobs.slots[job.index()].is_late = true;
    group.levels.remove(jobs.slots, job);
    if !group.levels.is_occupied(LATE) {
        group.guard.start_waiting(LATE, None);
    }
    group.levels.push(jobs.slots, job, rank, false);
}
