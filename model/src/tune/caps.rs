//! The mean response time of PS-FCFS for every stable cap.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::discipline::Kind;
use crate::{Discipline, ModelError, Simulation, Speed, Workload, predict};

/// Past this, only a few caps are tried, since each takes a good part of a second.
const EVERY_CAP_TO: usize = 64;
const LARGER_CAPS: [usize; 3] = [80, 100, 128];
/// Simulations cost more, and their means are too rough to tell large neighbours apart.
const SIMULATED_CAPS: [usize; 16] = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 48, 64];
/// Means this close are the same for any purpose.
const SAME: f64 = 1e-3;
const NEAR_BEST: f64 = 0.05;

/// How the mean response time depends on the cap N.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CapSearch {
    /// Each stable N that was tried, rising, and its mean response time in seconds.
    pub means: Vec<(usize, f64)>,
    /// The N with the least mean. Where the curve only levels off, it is the first within 0.1% of that.
    pub best: usize,
    /// The unbroken range of N around the best whose means are within 5% of it.
    pub near_best: RangeInclusive<usize>,
    /// The least N that was found unstable, if any was.
    pub first_unstable: Option<usize>,
    pub(super) is_simulated: bool,
}

impl CapSearch {
    pub(super) fn one(workload: &Workload, speed: &Speed) -> Result<Self, ModelError> {
        let mean = predict(workload, &Kind::Fcfs.into(), speed)?.overall.response;
        Ok(Self::of(vec![(1, mean)], speed.first_unstable(workload.load())))
    }

    /// The curve may rise and then fall, so it is followed until it meets that of processor sharing.
    pub(super) fn all(workload: &Workload, speed: &Speed) -> Result<Self, ModelError> {
        let sharing =
            predict(workload, &Kind::Ps.into(), speed).ok().map(|found| found.overall.response);
        let mut means = Vec::new();
        for cap in (1..=EVERY_CAP_TO).chain(LARGER_CAPS) {
            let mean = match predict(workload, &Kind::PsFcfs { cap }.into(), speed) {
                Ok(found) => found.overall.response,
                Err(ModelError::Unstable { .. } | ModelError::NoFormula { .. }) => continue,
                Err(ModelError::TooLarge { .. }) => break,
                Err(error) => return Err(error),
            };
            means.push((cap, mean));
            let has_met = |sharing: f64| {
                means
                    .iter()
                    .rev()
                    .take(3)
                    .all(|(_, mean)| (mean / sharing - 1.0).abs() < SAME / 10.0)
            };
            // Three in a row tell meeting from crossing.
            if cap >= 3 && sharing.is_some_and(has_met) {
                break;
            }
        }
        if means.is_empty() {
            return Self::one(workload, speed);
        }
        Ok(Self::of(means, speed.first_unstable(workload.load())))
    }

    /// The same search on the real sizes, with all that `simulation` knows of a switch.
    ///
    /// With no `quantum`, sharing is ideal. It stops short of `first_unstable`, which a short run might not find for itself.
    pub(super) fn simulated(
        workload: &Workload,
        quantum: Option<Duration>,
        simulation: &Simulation,
        mut first_unstable: Option<usize>,
    ) -> Result<Option<Self>, ModelError> {
        let (mut means, bound) = (Vec::<(usize, f64)>::new(), first_unstable.unwrap_or(usize::MAX));
        // A core of a pool seldom has many jobs, so its cap stops mattering sooner.
        let always_tried = if workload.cores() == 1 { 8 } else { 3 };
        for cap in SIMULATED_CAPS.into_iter().take_while(|&cap| cap < bound) {
            let policy = Discipline::from(Kind::PsFcfs { cap });
            let policy =
                quantum.filter(|_| cap > 1).into_iter().fold(policy, Discipline::with_quantum);
            let mean = match simulation.run(workload, &policy) {
                // Measured speeds never rise with N, so no larger cap is stable either.
                Err(ModelError::Unstable { .. }) => {
                    first_unstable = Some(cap);
                    break;
                }
                run => run?.overall.means.response,
            };
            let has_levelled_off = cap > always_tried
                && means.last().is_some_and(|last| (last.1 / mean - 1.0).abs() < SAME);
            means.push((cap, mean));
            if has_levelled_off {
                break;
            }
        }
        Ok((!means.is_empty())
            .then(|| Self { is_simulated: true, ..Self::of(means, first_unstable) }))
    }

    /// N = 1 alone, by simulation.
    pub(super) fn simulated_one(
        workload: &Workload,
        speed: &Speed,
        simulation: &Simulation,
    ) -> Result<Self, ModelError> {
        let mean = simulation.run(workload, &Kind::Fcfs.into())?.overall.means.response;
        let first_unstable = speed.first_unstable(workload.load());
        Ok(Self { is_simulated: true, ..Self::of(vec![(1, mean)], first_unstable) })
    }

    fn of(means: Vec<(usize, f64)>, first_unstable: Option<usize>) -> Self {
        let least = means.iter().map(|point| point.1).fold(f64::INFINITY, f64::min);
        let levels_off = means[means.len() - 1].1 <= least * (1.0 + SAME);
        let best = means
            .iter()
            .position(|point| point.1 <= least * (1.0 + if levels_off { SAME } else { 0.0 }))
            .unwrap_or(0);
        let is_near = |point: &&(usize, f64)| point.1 <= least * (1.0 + NEAR_BEST);
        let reach = |points: &mut dyn Iterator<Item = &(usize, f64)>| {
            points.take_while(is_near).last().map_or(means[best].0, |point| point.0)
        };
        let near_best = reach(&mut means[..best].iter().rev())..=reach(&mut means[best..].iter());
        Self { best: means[best].0, near_best, first_unstable, means, is_simulated: false }
    }

    pub(super) fn least_within(&self, limit: f64) -> Option<usize> {
        self.means.iter().find(|point| point.1 <= limit).map(|point| point.0)
    }
}
