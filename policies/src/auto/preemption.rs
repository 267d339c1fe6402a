//! Measures the CPU time that a preemption loses, and derives how much waiting one must save.
//!
//! A job with a cold cache runs slower. Elapsed time does not show that, but its checkpoint rate
//! does.
//!
//! 1. A turn is *warm* if no job has been preempted or resumed for a while. Warm turns give each
//!    kind of job its normal checkpoint rate, and show how noisy such rates are.
//! 2. In any other turn, the time beyond what its checkpoints would take at that rate, noise apart,
//!    is lost. That includes the cold start of the job that preempted.
//! 3. The cost is the mean lost time for each preemption, limited by a `Ceiling`.
//! 4. Lost time delays every job until the queue empties, so the saving that a preemption needs
//!    grows with the load, the backlog and the arrivals during the lost time.
//! 5. If there has been no warm turn for long, preemption pauses until there is one. That is a
//!    *probe*.
//! 6. A job that runs on a thread of its own costs a hand-over as well. The driver measures that,
//!    so it is known without checkpoints.

use super::ceiling::Ceiling;
use super::checkpoint_rate::{CheckpointRate, Noise};
use crate::Nanos;

/// About what the executor itself spends on a switch there and back, in nanoseconds.
const DIRECT_COST: f32 = 200.0;
/// A cache counts as warm after this many times the cost of a preemption, within the two limits
/// below.
const COSTS_TO_WARM: f32 = 4.0;
/// Long enough to refill an L2 cache from memory, one cache line at a time.
const MIN_WARM_AFTER: Nanos = Nanos::from_micros(1_500);
const MAX_WARM_AFTER: Nanos = Nanos::from_micros(10_000);
/// A job counts as late once it has waited this share of what processor sharing would take.
const LATE_FROM: f32 = 0.6;
/// The cost is the mean over about this many preemptions, or over the last quarter of them if that
/// is fewer, since the first are measured against a rough checkpoint rate.
const COST_MEMORY: f32 = 100.0;
const MIN_COST_MEMORY: f32 = 4.0;
/// The cost of a hand-over is the mean of about this many.
const HANDOVER_MEMORY: f32 = 16.0;
/// A probe starts after this much CPU time without a warm turn. Without probes, a cache that is
/// always cold would give the normal checkpoint rate. The first probe comes sooner.
const PROBE_EVERY: Nanos = Nanos::from_micros(1_000_000);
const FIRST_PROBE: Nanos = Nanos::from_micros(20_000);
/// The load is the mean over about this many arrivals. The first guess counts for a tenth of them.
const LOAD_MEMORY: f32 = 1_000.0;
/// The load is capped at this, so that cheap preemptions go on under overload.
const MAX_LOAD: f32 = 0.95;
/// A preemption must save this many times what it seems to cost. Part of the loss escapes the
/// measure, and too many preemptions can overload the core, while too few cannot.
const MARGIN: f32 = 1.25;
/// The backlog is capped at this many jobs, so that cheap preemptions go on under overload.
const MAX_BACKLOG: usize = 8;
/// `slowdown_weight` is one half when a preemption loses this share of the job's remaining time.
const NEARLY_FREE: f32 = 0.005;
/// The shortest turn. It grows to `COSTS_PER_QUANTUM` times the cost of a preemption.
const MIN_QUANTUM: Nanos = Nanos::from_micros(10);
const COSTS_PER_QUANTUM: f32 = 2.0;

/// The CPU time of passing the core to the thread of a kind's job and back.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HandoverCost {
    /// In nanoseconds. It is zero for a kind that needs no thread.
    mean: f32,
    /// The calls of `expire` since the last hand-over.
    idle_updates: u8,
}

impl HandoverCost {
    pub(super) fn record(&mut self, cost: Nanos) {
        // The start of a thread, or a pause of the host, must not pass for the usual cost.
        let cost = (cost.get() as f32).clamp(1.0, 4.0 * self.mean + 10_000.0);
        self.mean += (cost - self.mean) / if self.is_free() { 1.0 } else { HANDOVER_MEMORY };
        self.idle_updates = 0;
    }

    /// Forgets the cost, if the last few calls have had no hand-over between them.
    pub(super) fn expire(&mut self) {
        self.idle_updates = self.idle_updates.saturating_add(1);
        if self.idle_updates > 2 {
            self.mean = 0.0;
        }
    }

    pub(super) fn is_free(self) -> bool {
        self.mean == 0.0
    }
}

/// Decaying sums of the jobs that have arrived and of the CPU time served, over about `LOAD_MEMORY` jobs.
#[derive(Clone, Copy, Debug, Default)]
struct Traffic {
    jobs: f32,
    time: f32,
    served: Nanos,
}

impl Traffic {
    /// Returns the arrivals for each nanosecond of CPU time. `served` is the time that all jobs have had.
    fn update(&mut self, served: Nanos) -> f32 {
        let kept = (LOAD_MEMORY / self.jobs).min(1.0);
        self.jobs *= kept;
        self.time = (self.time + (served - self.served).get() as f32) * kept;
        self.served = served;
        self.jobs / self.time.max(1.0)
    }
}

/// The estimate of what a preemption costs on one core, and the thresholds that follow from it.
#[derive(Clone, Debug)]
pub(super) struct PreemptionCost {
    /// A lower bound on the cost that the user gave, in nanoseconds.
    pub(super) min_cost: f32,
    /// A decaying sum of the nanoseconds lost to cold caches.
    lost: f32,
    /// The nanoseconds that `measure` allowed the last turn only for work after its last checkpoint.
    allowance: f32,
    /// A decaying count of preemptions.
    preemptions: f32,
    ceiling: Ceiling,
    noise: Noise,
    /// How many preemptions the mean covers. It is zero until there is a checkpoint rate to measure
    /// by.
    cost_memory: f32,
    /// How many arrivals `load` is the mean of.
    load_memory: f32,
    /// The share of arrivals that found the core busy, which for Poisson arrivals is the load.
    load: f32,
    traffic: Traffic,
    /// The CPU time until the cache counts as warm.
    warm_in: Nanos,
    /// Whether a whole turn has been warm since the last switch.
    has_had_warm_turn: bool,
    /// Whether the last arrival found a long queue. Some job then always ranks ahead, so a probe must
    /// hold it off for a whole warm turn, or would never end.
    pub(super) is_backlogged: bool,
    /// The CPU time in cold turns until the next probe.
    probe_in: Nanos,
    /// The CPU time that the cache takes to become warm after a switch.
    warm_after: Nanos,
    usual_slowdown: f32,
    gain_needed: f32,
    gain_per_backlog: f32,
    quantum: Nanos,
}

impl Default for PreemptionCost {
    fn default() -> Self {
        Self {
            min_cost: 0.0,
            lost: 0.0,
            allowance: 0.0,
            preemptions: 1.0,
            ceiling: Ceiling::default(),
            noise: Noise::default(),
            cost_memory: 0.0,
            load_memory: LOAD_MEMORY / 10.0,
            load: 0.5,
            traffic: Traffic::default(),
            warm_in: MIN_WARM_AFTER,
            warm_after: MIN_WARM_AFTER,
            has_had_warm_turn: false,
            is_backlogged: false,
            usual_slowdown: 1.0,
            probe_in: FIRST_PROBE,
            gain_needed: 0.0,
            gain_per_backlog: 0.0,
            quantum: MIN_QUANTUM,
        }
    }
}

impl PreemptionCost {
    /// Updates the estimate of the load with one arrival.
    #[inline]
    pub(super) fn job_arrived(&mut self, core_was_busy: bool) {
        // A small addend, here and on `lost`, keeps a decaying float from the slow subnormal range.
        self.load += (f32::from(core_was_busy) - self.load + 1e-9) / self.load_memory;
        self.load_memory = (self.load_memory + 1.0).min(LOAD_MEMORY);
        self.traffic.jobs += 1.0;
    }

    /// Marks the cache as cold. Call it when a started job loses the core.
    #[inline]
    pub(super) fn cache_disturbed(&mut self) {
        self.warm_in = self.warm_after;
        self.has_had_warm_turn = false;
    }

    /// Marks the cache as cold for a started job, of a kind with this `rate`, that gets the core back.
    ///
    /// It counts as a preemption if its loss can be measured. Why the job left the core does not matter,
    /// since `measure` adds up the losses of all such jobs.
    #[inline]
    pub(super) fn job_resumed(&mut self, rate: &CheckpointRate) {
        if self.cost_memory > 0.0 && rate.is_trusted() {
            let kept = 1.0 - 1.0 / self.cost_memory;
            self.lost = (self.lost + 1.0) * kept;
            self.preemptions = self.preemptions * kept + 1.0;
            self.cost_memory = (self.cost_memory + 0.25).min(COST_MEMORY);
        }
        self.cache_disturbed();
    }

    /// Records a turn that took `ran` and passed that many `checkpoints`, for a kind with this
    /// `rate`.
    #[inline]
    pub(super) fn turn_ended(&mut self, rate: &mut CheckpointRate, ran: Nanos, checkpoints: u32) {
        self.allowance = 0.0;
        if checkpoints > 0 {
            self.measure(rate, ran, checkpoints as f32);
        }
        self.has_had_warm_turn = self.warm_in == Nanos::ZERO;
        self.warm_in = self.warm_in - ran;
    }

    /// Call it if the last turn ended at a checkpoint, so that no work came after that.
    #[inline]
    pub(super) fn turn_was_cut_short(&mut self) {
        self.lost += std::mem::take(&mut self.allowance);
    }

    /// Adds a warm turn to the `rate`, or the excess time of a cold turn to the lost time.
    fn measure(&mut self, rate: &mut CheckpointRate, ran: Nanos, checkpoints: f32) {
        let time = ran.get() as f32;
        if self.warm_in == Nanos::ZERO {
            self.noise.add_warm_turn(rate, time, checkpoints);
            rate.add_warm_turn(time, checkpoints);
            if rate.is_trusted() {
                self.probe_in = PROBE_EVERY;
                self.cost_memory = self.cost_memory.max(MIN_COST_MEMORY);
            }
            // The cost must decay, or a high one would stop the preemptions that could correct it. Their
            // count decays too, down to one, or rare preemptions would seem cheaper than they are.
            let kept = (1.0 - time / PROBE_EVERY.get() as f32).max(0.5);
            self.lost = (self.lost + 1.0) * kept;
            self.preemptions = 1.0 + (self.preemptions - 1.0) * kept;
            return;
        }
        self.probe_in = self.probe_in - ran;
        if rate.is_trusted() {
            if self.recent_cost() > self.ceiling.limit() {
                self.noise.suspect_spell(rate, time, checkpoints);
            }
            let expected = rate.time_for(checkpoints + 1.0) * (1.0 + self.noise.slack());
            // Where checkpoints are uneven, the allowance also covers for that.
            self.allowance = rate.time_for(self.noise.evenness());
            // A larger loss comes from the system, or from code that has no checkpoint.
            let most = self.warm_after.get() as f32;
            self.lost = (self.lost + (time - expected).clamp(-most, most)).max(-most);
        }
    }

    /// Computes the thresholds again. `served` is the CPU time that all jobs have had.
    pub(super) fn update(&mut self, served: Nanos) {
        self.ceiling.observe(self.recent_cost(), served);
        // Lost time holds up every job until the queue empties: under processor sharing, the
        // number in the system grows by 1 / (1 - load)^2 for each unit of load.
        let spare = self.spare();
        self.gain_per_backlog = MARGIN * self.cost() / spare;
        // A loss that is longer than a job also holds up the jobs that arrive during it, by half of it each.
        let arrivals_meanwhile = self.load * self.traffic.update(served) * self.cost();
        self.gain_needed = self.gain_per_backlog * (1.0 / spare + arrivals_meanwhile / 2.0);
        self.usual_slowdown = LATE_FROM / spare;
        self.warm_after =
            Nanos::new((COSTS_TO_WARM * self.cost()) as u64).clamp(MIN_WARM_AFTER, MAX_WARM_AFTER);
        self.quantum = MIN_QUANTUM.max(Nanos::new((COSTS_PER_QUANTUM * self.cost()) as u64));
    }

    /// Returns the CPU time that one preemption loses, in nanoseconds.
    pub(super) fn cost(&self) -> f32 {
        self.recent_cost().min(self.ceiling.limit()).max(self.min_cost)
    }

    /// Returns the measured cost in nanoseconds, before the ceiling and the lower bound apply.
    fn recent_cost(&self) -> f32 {
        DIRECT_COST + self.lost.max(0.0) / self.preemptions
    }

    pub(super) fn load(&self) -> f32 {
        self.load
    }

    /// Returns the share of the time for which the core is idle, which is taken to be above zero.
    pub(super) fn spare(&self) -> f32 {
        1.0 - self.load.min(MAX_LOAD)
    }

    /// Returns the wait, for each unit of a job's size, that is normal at this load.
    #[inline]
    pub(super) fn usual_slowdown(&self) -> f32 {
        self.usual_slowdown
    }

    /// Returns the nanoseconds of waiting that a preemption must save, given a `backlog` of jobs
    /// that it would only delay. During a probe no saving is enough.
    #[inline]
    pub(super) fn gain_needed(&self, backlog: usize) -> f32 {
        let is_cold =
            || self.warm_in > Nanos::ZERO || (self.is_backlogged && !self.has_had_warm_turn);
        if self.probe_in == Nanos::ZERO && is_cold() {
            f32::INFINITY
        } else {
            self.gain_needed + self.gain_per_backlog * backlog.min(MAX_BACKLOG) as f32
        }
    }

    /// Returns whether saving `saved` nanoseconds of waiting pays for a hand-over to a job, and
    /// another back to the job that it preempts.
    pub(super) fn pays_for_handover(
        &self,
        saved: f32,
        to: HandoverCost,
        back: HandoverCost,
    ) -> bool {
        let spare = self.spare();
        to.is_free() || saved > MARGIN * (to.mean + back.mean) / (spare * spare)
    }

    /// Returns how far a better slowdown counts as a saving, from 0 to 1, when the running job has
    /// `time` to go. It does not improve the mean response, so it justifies only a nearly free
    /// switch.
    #[inline]
    pub(super) fn slowdown_weight(&self, time: f32) -> f32 {
        time / (time + self.cost() / NEARLY_FREE)
    }

    /// Returns the waiting that a preemption must save with no backlog and no probe.
    pub(super) fn waiting_to_save(&self) -> Nanos {
        Nanos::new(self.gain_needed as u64)
    }

    #[inline]
    pub(super) fn quantum(&self) -> Nanos {
        self.quantum
    }

    /// Returns the limit on a turn. A cold turn ends once the cache is warm, so that the next one
    /// can measure the checkpoint rate.
    #[inline]
    pub(super) fn longest_turn(&self) -> Nanos {
        if self.warm_in == Nanos::ZERO { Nanos::MAX } else { self.warm_in }
    }

    /// Stops probing, for a policy that no longer learns.
    pub(super) fn freeze(&mut self) {
        self.probe_in = Nanos::MAX;
        self.warm_in = Nanos::ZERO;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Nanos = Nanos::from_micros(1_000);

    /// Runs turns of 1 ms, one job each, at load 0.5. Every 40th is preempted, and the next loses 0.9 ms.
    fn after_rare_preemptions() -> (PreemptionCost, CheckpointRate) {
        let (mut cost, mut rate) = (PreemptionCost::default(), CheckpointRate::default());
        for turn in 1..=20_000 {
            cost.job_arrived(turn % 2 == 0);
            let is_cold = turn % 40 == 0;
            if is_cold {
                cost.job_resumed(&rate);
            }
            cost.turn_ended(&mut rate, MILLISECOND, if is_cold { 100 } else { 1_000 });
            cost.update(Nanos::from_micros(turn * 1_000));
        }
        (cost, rate)
    }

    #[test]
    fn rare_preemptions_are_measured_at_their_full_cost() {
        let cost = after_rare_preemptions().0.cost();
        assert!((0.8e6..=0.9e6).contains(&cost), "{cost}");
    }

    #[test]
    fn jobs_with_no_checkpoints_do_not_dilute_the_cost() {
        let (mut cost, _) = after_rare_preemptions();
        let before = cost.cost();
        (0..1_000).for_each(|_| cost.job_resumed(&CheckpointRate::default()));
        assert_eq!(cost.cost(), before);
    }

    #[test]
    fn the_cost_decays_once_preemptions_stop() {
        let (mut cost, mut rate) = after_rare_preemptions();
        (0..6_000).for_each(|_| cost.turn_ended(&mut rate, MILLISECOND, 1_000));
        assert!(cost.cost() < 0.1e6, "{}", cost.cost());
    }

    #[test]
    fn a_long_loss_is_charged_for_the_jobs_that_arrive_during_it() {
        let (mut cost, _) = after_rare_preemptions();
        cost.min_cost = 8e6;
        cost.update(Nanos::from_micros(20_000_000));
        // Four jobs arrive in 8 ms: 1.25 × 8 ms / 0.5 × (1 / 0.5 + 4 / 2).
        assert!((cost.gain_needed(0) / 80e6 - 1.0).abs() < 0.01, "{}", cost.gain_needed(0));
    }
}
