//! Keeps the p99 of response time down, by leaning from the order of ranks towards that of arrival.
//!
//! 1. `record` tracks the p99 of the time that finished jobs spent waiting and running.
//! 2. A job's boost grows in proportion to its own time so far, over that p99. All jobs gain at the
//!    same rate, so this serves the least `arrival - ln(index) / θ`, which spans Gittins to FCFS (Yu
//!    and Scully, arXiv 2404.08826). Here θ is inversely proportional to the p99, so it is learned.
//! 3. A job that has passed the p99 loses its boost, since hurrying it can no longer lower the p99.
//!    Without that, the largest jobs of a heavy tail would hold up all the others.
//! 4. For [`Goal::Mean`], `update` raises the boost only while the p99 is well above an estimate of
//!    that under FCFS, and otherwise lowers it to nothing.
//!
//! That estimate comes from the mean unfinished work, which is the same in every order of service.
//! It equals the mean time for which each nanosecond of work has been in the system when it is done.

use super::ranks::{LEVELS_PER_DOUBLING, SIZE_WEIGHTING};

/// The share of jobs that take longer than the estimate.
const TAIL: f32 = 0.01;
/// Until this many jobs have finished there is no p99, and no boost.
const MIN_JOBS: f32 = 1.0 / TAIL;
/// A job in the tail raises the estimate by this share. Other jobs lower it just enough to balance that.
const STEP: f32 = 0.05;
/// The step is larger at first: this, over the number of jobs so far.
const FIRST_STEPS: f32 = 30.0;
const SETTLED_JOBS: f32 = FIRST_STEPS / STEP;
/// A boost lasts until this multiple of the estimate, which wanders by about as much.
const CUT_OFF: f32 = 1.0 + 2.0 * STEP;

/// Under FCFS the tail is about exponential, so its p99 is ln(100) times the mean unfinished work.
const FCFS_P99_PER_WORK: f32 = 2.0 * std::f32::consts::LN_10;
/// That mean covers about this many jobs, as the p99 does.
const WORK_MEMORY: f32 = 2_000.0;
/// For the mean, the p99 may be this many times that of FCFS. Less would cost small jobs too much slowdown.
const TOLERANCE: f32 = 1.3;
/// Near full load it falls towards this, since a few long queues then set the p99, and estimates lag them.
const TOLERANCE_AT_FULL_LOAD: f32 = 0.5;
/// The idle share of the core below which it starts to fall, and `MOST_BOOST` to rise.
const LITTLE_SPARE: f32 = 0.18;
/// The levels by which each job changes the boost, for each unit of the logarithm of the p99's excess.
const GAIN: f32 = 0.002;
/// The limit on that boost.
const MOST_BOOST: f32 = 10.0;
/// For the p99, the index at the p99 has grown by `1 / TAIL`. On a light tail, that makes θ the rate
/// at which the tail of response time decays, which is the best θ. Size weighting stretches the levels.
const FULL_BOOST: f32 =
    (1.0 + SIZE_WEIGHTING) * LEVELS_PER_DOUBLING * 2.0 * std::f32::consts::LOG2_10;

/// The figure that an [`Auto`](crate::Auto) aims to make small.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// The mean response time.
    #[default]
    Mean,
    /// The 99th percentile of response time.
    P99,
}

impl Goal {
    /// Returns the levels by which a job must lead to preempt. Ages are known only by bucket, so under
    /// a large boost two jobs that came together would otherwise take turns.
    #[inline]
    pub(super) fn least_lead(self) -> f32 {
        if self == Self::P99 { 2.0 } else { 0.0 }
    }
}

/// An estimate of the p99 of the time for which jobs are runnable on one core.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tail {
    /// In nanoseconds.
    p99: f32,
    /// How many jobs have finished. It stops growing at `SETTLED_JOBS`.
    jobs: f32,
    /// The jobs that have finished since the last `update`.
    new_jobs: u32,
    /// Decaying sums of the CPU time served, and of that times how long it had been in the system.
    work: f64,
    work_times_delay: f64,
    /// The levels that a job gains by the time that it reaches the p99.
    boost_at_p99: f32,
}

impl Tail {
    /// Counts a job that has finished after waiting and running for `time` nanoseconds.
    #[inline]
    pub(super) fn record(&mut self, time: f32) {
        // A floor keeps the estimate from decaying to zero, from where it could never rise.
        let time = time.max(1.0);
        self.new_jobs = self.new_jobs.saturating_add(1);
        if self.jobs >= SETTLED_JOBS {
            return self.step_towards(time, STEP);
        }
        self.jobs += 1.0;
        if self.jobs <= MIN_JOBS {
            self.p99 = self.p99.max(time);
        } else {
            self.step_towards(time, FIRST_STEPS / self.jobs);
        }
    }

    #[inline]
    fn step_towards(&mut self, time: f32, step: f32) {
        self.p99 *= if time > self.p99 { 1.0 + step } else { 1.0 - TAIL * step };
    }

    /// Counts a turn that `ran` until its job had waited and run for `time`, both in nanoseconds.
    #[inline]
    pub(super) fn turn_ended(&mut self, ran: f32, time: f32) {
        self.work += f64::from(ran);
        self.work_times_delay += f64::from(ran * (time - ran / 2.0));
    }

    /// Sets how far to lean for this `goal`, on a core that is idle for the share `spare` of its time.
    pub(super) fn update(&mut self, goal: Goal, spare: f32) {
        let jobs = std::mem::take(&mut self.new_jobs) as f32;
        let fcfs_p99 = FCFS_P99_PER_WORK * (self.work_times_delay / self.work) as f32;
        let kept = f64::from(WORK_MEMORY / (WORK_MEMORY + jobs));
        self.work *= kept;
        self.work_times_delay *= kept;
        if goal == Goal::P99 {
            self.boost_at_p99 = FULL_BOOST;
        } else if self.jobs >= SETTLED_JOBS && fcfs_p99 > 0.0 {
            let ease = (spare / LITTLE_SPARE).min(1.0);
            let slack = (TOLERANCE - TOLERANCE_AT_FULL_LOAD) * ease;
            let excess = (self.p99 / ((TOLERANCE_AT_FULL_LOAD + slack) * fcfs_p99)).ln();
            let boost = self.boost_at_p99 + GAIN * jobs * excess.clamp(-0.5, 0.5);
            self.boost_at_p99 = boost.clamp(0.0, MOST_BOOST / ease);
        }
    }

    /// Returns the most levels that a job moves up.
    #[inline]
    pub(super) fn max_boost(&self) -> usize {
        (self.boost_at_p99 * CUT_OFF + 1.0) as usize
    }

    /// Returns how many levels a job moves up after waiting and running for `time` nanoseconds.
    #[inline]
    pub(super) fn boost(&self, time: f32) -> f32 {
        if self.boost_at_p99 <= 0.0 || self.jobs < MIN_JOBS || time > CUT_OFF * self.p99 {
            return 0.0;
        }
        self.boost_at_p99 * time / self.p99
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Times from 1 to 1,000 units, in a scattered order.
    fn record_uniform(tail: &mut Tail, unit: f32, jobs: u32) {
        (0..jobs).for_each(|job| tail.record(unit * (1 + job * 617 % 1_000) as f32));
    }

    #[test]
    fn the_estimate_follows_the_p99_up_and_down() {
        let mut tail = Tail::default();
        for (unit, jobs) in
            [(1e3, 1_000), (1e5, 1_000), (1e4, 10_000), (0.0, 100_000), (1e3, 1_000)]
        {
            record_uniform(&mut tail, unit, jobs);
            let p99 = (990.0 * unit).max(1.0);
            assert!((0.9..1.1).contains(&(tail.p99 / p99)), "{} for {p99}", tail.p99);
        }
    }

    #[test]
    fn a_job_past_the_p99_has_no_boost() {
        let mut tail = Tail::default();
        tail.update(Goal::P99, 0.5);
        assert_eq!(tail.boost(0.0), 0.0);
        (0..100).for_each(|_| tail.record(1024.0));
        let boosts = [512.0, 1024.0, 1200.0].map(|time| tail.boost(time));
        assert_eq!(boosts, [FULL_BOOST / 2.0, FULL_BOOST, 0.0]);
    }

    #[test]
    fn for_the_mean_it_leans_only_while_the_p99_is_far_above_that_of_fcfs() {
        let mut tail = Tail::default();
        for (mean_delay, boost) in [(1e6, 0.0), (1e4, MOST_BOOST), (1e6, 0.0)] {
            for _ in 0..50 {
                record_uniform(&mut tail, 1e3, 1_000);
                tail.turn_ended(1e3, mean_delay);
                tail.update(Goal::Mean, 0.5);
            }
            assert!((tail.boost(tail.p99) - boost).abs() < 1e-3, "{tail:?}");
        }
    }
}
