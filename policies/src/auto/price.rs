//! What a preemption costs, and so how much it must gain.
//!
//! Elapsed time does not show lost speed, but the rate of checkpoints does. A turn is *warm* if no
//! job has been preempted or resumed for a while, and warm turns give a kind's pace. What other
//! turns take beyond that pace is lost. That counts the newcomer's cold start too.

use super::ceiling::Ceiling;
use crate::Nanos;

/// About what the executor itself spends on a switch there and back, in nanoseconds.
const DIRECT_COST: f32 = 200.0;
/// A cache is warm after this many times the cost. The least is long enough to refill an L2 cache
/// from memory, at one line a time.
const COSTS_TO_WARM: f32 = 4.0;
const LEAST_WARM_AFTER: Nanos = Nanos::from_micros(1_500);
const MOST_WARM_AFTER: Nanos = Nanos::from_micros(10_000);
/// A wait is late from this share of what processor sharing would give.
const LATE_FROM: f32 = 0.6;
/// A pace is the mean over about this many nanoseconds of warm turns.
const PACE_MEMORY: f32 = 10e6;
/// A pace is trusted after this many nanoseconds of warm turns.
const LEAST_PACE_SAMPLE: f32 = 200e3;
/// A core's speed varies by this much with no switch at all.
const PACE_SLACK: f32 = 1.05;
/// The cost is the mean over about this many preemptions, or over the last quarter of them if that
/// is fewer, since the first are measured against a rough pace.
const COST_MEMORY: f32 = 100.0;
const LEAST_COST_MEMORY: f32 = 4.0;
/// Without a warm turn for this much CPU time, preemption pauses to get one. Otherwise a cache
/// that is always cold would pass for the normal pace. The first pause comes sooner.
const PROBE_EVERY: Nanos = Nanos::from_micros(1_000_000);
const FIRST_PROBE: Nanos = Nanos::from_micros(20_000);
/// The load is the mean over about this many arrivals. The first guess counts for a tenth of them.
const LOAD_MEMORY: f32 = 1_000.0;
/// A busier core counts as this busy, so that cheap preemptions go on under overload.
const MOST_LOAD: f32 = 0.95;
/// A preemption must save this many times what it seems to cost. Part of the loss escapes the
/// measure, and too many preemptions can overload the core, while too few cannot.
const MARGIN: f32 = 1.25;
/// A longer backlog counts as this long, for the same reason as with `MOST_LOAD`.
const MOST_BACKLOG: usize = 8;
/// A switch that loses this share of a job is half way to being free.
const NEARLY_FREE: f32 = 0.005;
/// The least turn, and how many times the cost it is if that is more.
const LEAST_QUANTUM: Nanos = Nanos::from_micros(10);
const COSTS_PER_QUANTUM: f32 = 2.0;

/// The CPU time between checkpoints while the cache is warm.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    time: f32,
    checkpoints: f32,
}

#[derive(Clone, Debug)]
pub(super) struct Price {
    /// A cost that is known beforehand, in nanoseconds.
    pub(super) least_cost: f32,
    lost: f32,
    preemptions: f32,
    ceiling: Ceiling,
    /// Zero until there is a pace to measure preemptions against.
    cost_memory: f32,
    load_memory: f32,
    /// The share of arrivals that found the core busy, which for Poisson arrivals is the load.
    load: f32,
    /// In CPU time from now.
    warm_in: Nanos,
    probe_in: Nanos,
    warm_after: Nanos,
    usual_slowdown: f32,
    gain_needed: f32,
    gain_per_backlog: f32,
    quantum: Nanos,
}

impl Default for Price {
    fn default() -> Self {
        Self {
            least_cost: 0.0,
            lost: 0.0,
            preemptions: 1.0,
            ceiling: Ceiling::default(),
            cost_memory: 0.0,
            load_memory: LOAD_MEMORY / 10.0,
            load: 0.5,
            warm_in: LEAST_WARM_AFTER,
            warm_after: LEAST_WARM_AFTER,
            usual_slowdown: 1.0,
            probe_in: FIRST_PROBE,
            gain_needed: 0.0,
            gain_per_backlog: 0.0,
            quantum: LEAST_QUANTUM,
        }
    }
}

impl Price {
    #[inline]
    pub(super) fn job_arrived(&mut self, core_was_busy: bool) {
        // Here and below, a tiny addend keeps a decaying float from going subnormal, which is slow.
        self.load += (f32::from(core_was_busy) - self.load + 1e-9) / self.load_memory;
        self.load_memory = (self.load_memory + 1.0).min(LOAD_MEMORY);
    }

    /// A job that had started gets the core after another, or loses it to another.
    #[inline]
    pub(super) fn cache_disturbed(&mut self) {
        self.warm_in = self.warm_after;
    }

    #[inline]
    pub(super) fn job_preempted(&mut self) {
        if self.cost_memory > 0.0 {
            let kept = 1.0 - 1.0 / self.cost_memory;
            self.lost = (self.lost + 1.0) * kept;
            self.preemptions = self.preemptions * kept + 1.0;
            self.cost_memory = (self.cost_memory + 0.25).min(COST_MEMORY);
        }
        self.cache_disturbed();
    }

    /// A turn of a kind with this `pace` took `ran`, and passed that many `checkpoints`.
    #[inline]
    pub(super) fn turn_ended(&mut self, pace: &mut Pace, ran: Nanos, checkpoints: u32) {
        if checkpoints > 0 {
            self.measure(pace, ran, checkpoints as f32);
        }
        self.warm_in = self.warm_in - ran;
    }

    fn measure(&mut self, pace: &mut Pace, ran: Nanos, checkpoints: f32) {
        let time = ran.get() as f32;
        if self.warm_in == Nanos::ZERO {
            let kept = PACE_MEMORY / (PACE_MEMORY + time);
            *pace = Pace {
                time: pace.time * kept + time,
                checkpoints: pace.checkpoints * kept + checkpoints,
            };
            if pace.time >= LEAST_PACE_SAMPLE {
                self.probe_in = PROBE_EVERY;
                self.cost_memory = self.cost_memory.max(LEAST_COST_MEMORY);
            }
            // While nothing is preempted, an old cost would otherwise never be tried again.
            self.lost = (self.lost + 1.0) * (1.0 - time / PROBE_EVERY.get() as f32).max(0.5);
            return;
        }
        self.probe_in = self.probe_in - ran;
        if pace.time >= LEAST_PACE_SAMPLE {
            let expected = (checkpoints + 1.0) * pace.time / pace.checkpoints * PACE_SLACK;
            // A longer loss is the host's doing, or a stretch with no checkpoint.
            let most = self.warm_after.get() as f32;
            self.lost = (self.lost + (time - expected).clamp(-most, most)).max(-most);
        }
    }

    /// Brings the price up to date, when jobs have been `served` for that long in all.
    pub(super) fn update(&mut self, served: Nanos) {
        self.ceiling.observe(self.recent_cost(), served);
        // Lost time holds up every job until the queue empties: under processor sharing, the
        // number in the system grows by 1 / (1 - load)^2 for each unit of load.
        let spare = 1.0 - self.load.min(MOST_LOAD);
        self.gain_needed = MARGIN * self.cost() / (spare * spare);
        self.gain_per_backlog = MARGIN * self.cost() / spare;
        self.usual_slowdown = LATE_FROM / spare;
        self.warm_after = Nanos::new((COSTS_TO_WARM * self.cost()) as u64)
            .clamp(LEAST_WARM_AFTER, MOST_WARM_AFTER);
        self.quantum = LEAST_QUANTUM.max(Nanos::new((COSTS_PER_QUANTUM * self.cost()) as u64));
    }

    /// The CPU time that one preemption loses, in nanoseconds.
    pub(super) fn cost(&self) -> f32 {
        self.recent_cost().min(self.ceiling.height()).max(self.least_cost)
    }

    fn recent_cost(&self) -> f32 {
        DIRECT_COST + self.lost.max(0.0) / self.preemptions
    }

    pub(super) fn load(&self) -> f32 {
        self.load
    }

    /// The waiting, for each unit of a job's size, that is no surprise at this load.
    #[inline]
    pub(super) fn usual_slowdown(&self) -> f32 {
        self.usual_slowdown
    }

    /// The waiting that a preemption must save, in nanoseconds, with this `backlog` of jobs that
    /// would only lose by it.
    #[inline]
    pub(super) fn gain_needed(&self, backlog: usize) -> f32 {
        if self.probe_in == Nanos::ZERO && self.warm_in > Nanos::ZERO {
            f32::INFINITY
        } else {
            self.gain_needed + self.gain_per_backlog * backlog.min(MOST_BACKLOG) as f32
        }
    }

    /// How far a better slowdown counts as a saving, for a job with this much `time` to go. It
    /// does nothing for the mean, so it is worth only a switch that is nearly free.
    #[inline]
    pub(super) fn regard_for_tilt(&self, time: f32) -> f32 {
        time / (time + self.cost() / NEARLY_FREE)
    }

    /// The price, leaving out any pause for a probe.
    pub(super) fn waiting_to_save(&self) -> Nanos {
        Nanos::new(self.gain_needed as u64)
    }

    #[inline]
    pub(super) fn quantum(&self) -> Nanos {
        self.quantum
    }

    /// A cold turn ends when the cache is warm, so that the next can measure the pace.
    #[inline]
    pub(super) fn longest_turn(&self) -> Nanos {
        if self.warm_in == Nanos::ZERO { Nanos::MAX } else { self.warm_in }
    }

    /// Stops probing, for a policy that no longer learns.
    pub(super) fn freeze(&mut self) {
        (self.probe_in, self.warm_in) = (Nanos::MAX, Nanos::ZERO);
    }
}
