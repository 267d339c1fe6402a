//! Stretches, which are the work that a job does between two waits.
//!
//! A job that wakes may hold what others need, such as a connection. So ending a stretch earns a part
//! of the reward for ending a job, as in the Gittins index of a job of several stages.
//!
//! 1. Each kind learns the lengths of its stretches, as it does the sizes of its jobs (`lengths`).
//! 2. A stretch that is likely to be long still gets a *trial*, since it may free things as it starts.
//! 3. A job that wakes is *prompt* while its stretch ranks better than the job itself.
//! 4. Prompt time is a *debt*, which counts as part of the job's later stretches. So a job that wakes
//!    often soon ranks as any other. Only sleep pays the debt off.

use super::kinds::Kind;
use super::levels::{Phase, Slot};
use super::ranks::{Rank, level_for};
use super::triage::Triage;
use crate::{JobId, JobState, Nanos};

/// A stretch ranks as a job that is this many times as long.
const DISCOUNT: f32 = 4.0;
/// The debt that each nanosecond of sleep pays off. A job that computes for less of its time stays prompt.
const REPAID_BY_SLEEP: f32 = 0.03;

/// The latest stretch of each job that has woken, by job id.
#[derive(Clone, Debug, Default)]
pub(super) struct Stretches(Vec<Stretch>);

#[derive(Clone, Copy, Debug, Default)]
struct Stretch {
    /// The job's age when it woke, and the age until which its rank holds.
    began: Nanos,
    holds_until: Nanos,
    /// The time since the driver started for which the job had not been runnable when it woke.
    slept: Nanos,
    /// In nanoseconds.
    debt: f32,
    /// The longest prompt turn, which is no debt. The trial of a job's main work may overrun by far.
    longest: f32,
}

impl Stretches {
    /// Starts a stretch of `job`, which is not queued.
    #[inline(never)]
    pub(super) fn begin(&mut self, job: &JobState, slot: &mut Slot, now: Nanos) {
        if self.0.len() <= job.id.index() {
            self.0.resize(job.id.index() + 1, Stretch::default());
        }
        let own = &mut self.0[job.id.index()];
        if !std::mem::replace(&mut slot.has_woken, true) {
            *own = Stretch::default();
        }
        let slept = now - job.age - Nanos::new(slot.wait.nanos() as u64);
        own.debt = (own.debt - REPAID_BY_SLEEP * (slept - own.slept).get() as f32).max(0.0);
        own.slept = own.slept.max(slept);
        own.began = job.age;
        slot.phase = Phase::Prompt;
    }

    /// Returns the rank of the stretch of a prompt `job`. If that is no better than the job's own, it ceases to be
    /// prompt. `triage` is given in an overload.
    #[inline(never)]
    pub(super) fn rank(
        &mut self,
        job: &JobState,
        slot: &mut Slot,
        kind: &mut Kind,
        triage: Option<&Triage>,
    ) -> Option<Rank> {
        let own = &mut self.0[job.id.index()];
        let (time, until) = kind.lengths.get_or_insert_default().outlook(job.age - own.began);
        own.holds_until = own.began + until;
        let time = DISCOUNT * (time + own.debt);
        let level = level_for(time, kind.cost());
        let triaged = triage.map_or(0, |triage| triage.short_stretch_level(kind));
        if level >= kind.ranks.at(slot.bucket.into()).level.max(triaged) {
            slot.phase = Phase::Ordinary;
            return None;
        }
        let level = triage.map_or(level, |triage| triage.as_cheap(level));
        Some(Rank { level, time: time / kind.cost() })
    }

    /// Returns the age until which the rank of a prompt `job` gets no worse.
    pub(super) fn holds_until(&self, job: JobId) -> Nanos {
        self.0[job.index()].holds_until
    }

    /// Counts a turn of `job` that `ran` in this `phase`.
    #[inline(never)]
    pub(super) fn charge(&mut self, job: &JobState, phase: Phase, kind: &mut Kind, ran: Nanos) {
        let own = &mut self.0[job.id.index()];
        if phase == Phase::Prompt {
            own.debt += own.longest.min(ran.get() as f32);
            own.longest = own.longest.max(ran.get() as f32);
        }
        kind.lengths.get_or_insert_default().turn_ended(
            job.age - own.began,
            ran,
            phase == Phase::Prompt,
        );
    }

    /// Counts the stretch of `job`, which has just ended.
    pub(super) fn end(&self, job: &JobState, kind: &mut Kind) {
        kind.lengths.get_or_insert_default().ended(job.age - self.0[job.id.index()].began);
    }
}
