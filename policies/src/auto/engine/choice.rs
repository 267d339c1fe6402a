//! Who gets the next turn, and for how long.

use super::{Engine, Place};
use crate::auto::ages::LAST;
use crate::auto::levels::{Levels, Slot};
use crate::auto::ranks::{Rank, TIMES};
use crate::auto::urgency::{Ticks, boost};
use crate::{JobId, Nanos, Turn};

/// Lateness changes little in this time, and turns that are far shorter would feel the cost of looking.
const LATENESS_EVERY: Nanos = Nanos::from_micros(2);
/// What a job too old for any bucket gets at a time.
const OLDEST_TURN: Nanos = Nanos::from_micros(1_000_000);
/// A turn that is owed to fairness is this many quanta, so that it loses little to its switch.
const QUANTA_PER_FAIR_TURN: u64 = 2;

impl Engine {
    /// Another turn for the job that was just charged, if queueing it would only pick it again.
    #[inline]
    pub(super) fn go_on_unrivalled(&mut self, job: JobId) -> Option<Turn> {
        let level = self.kind_of(job).ranks.at(self.slots[job.index()].bucket.into()).level;
        let [group] = &mut self.groups.all[..] else { return None };
        let is_best = group.levels.top().is_none_or(|top| level < top);
        if !is_best || self.served >= self.lateness_due || !group.guard.is_quiet() {
            return None;
        }
        group.guard.start_waiting(level, Some(self.place.level));
        (self.place.level, self.is_running) = (level, true);
        Some(self.turn_for(job, false))
    }

    /// The job to serve, when the first at the `best` place may have to yield to a late one or to the incumbent.
    #[inline(never)]
    pub(super) fn deliberate(&mut self, best: Place, is_rescue: bool, learns: bool) -> JobId {
        self.lateness_due = self.served + LATENESS_EVERY;
        let (incumbent, levels) = (self.incumbent.take(), &self.groups.all[best.group].levels);
        let job =
            if is_rescue { levels.first(best.level) } else { self.most_urgent(levels, best.level) };
        let Some((incumbent, group, rank)) = incumbent.filter(|(own, ..)| *own != job) else {
            return job;
        };
        if group == best.group && !is_rescue && !self.unseats(levels, job, incumbent, rank) {
            return incumbent;
        }
        if learns {
            self.price.job_preempted();
        }
        job
    }

    /// The level of a queued job, less its boost.
    fn urgent_level(&self, job: JobId) -> usize {
        let Slot { wait, bucket, level, .. } = self.slots[job.index()];
        let size = self.kind_of(job).ranks.likely_size(bucket.into());
        let boost = boost(Ticks::of(self.served).less(wait), size * self.price.usual_slowdown());
        usize::from(level).saturating_sub(boost)
    }

    /// Of the first jobs of `top` and of the levels close behind it, the one to serve.
    fn most_urgent(&self, levels: &Levels, top: usize) -> JobId {
        let (mut best, mut least) = (levels.first(top), None);
        for job in levels.close_behind(top).map(|level| levels.first(level)) {
            let level = self.urgent_level(job);
            if level < *least.get_or_insert_with(|| self.urgent_level(best)) {
                (best, least) = (job, Some(level));
            }
        }
        best
    }

    /// Whether `challenger` takes the core from the `incumbent`, which has this `rank`.
    fn unseats(&self, levels: &Levels, challenger: JobId, incumbent: JobId, rank: Rank) -> bool {
        let (theirs, own) = (self.urgent_level(challenger), self.urgent_level(incumbent));
        let others = self.queued - 1;
        // A boost alone does not let a younger job displace one that may be about to end.
        let by_boost = || {
            let saved = self.price.regard_for_tilt(rank.time) * (TIMES[own] - TIMES[theirs]);
            self.slots[challenger.index()].bucket > self.slots[incumbent.index()].bucket
                && saved > self.price.gain_needed(others)
        };
        theirs < own && (levels.pays_to_preempt(rank, others, &self.price) || by_boost())
    }

    #[inline(always)]
    pub(super) fn turn_for(&self, job: JobId, is_rescue: bool) -> Turn {
        let (bucket, quantum) = (usize::from(self.slots[job.index()].bucket), self.price.quantum());
        let fair_turn = quantum.times(QUANTA_PER_FAIR_TURN);
        let mut most = if is_rescue { fair_turn } else { self.price.longest_turn() };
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
