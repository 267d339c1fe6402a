//! The mean response time of PS-FCFS for every stable cap.

use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::RangeInclusive;
use std::time::Duration;

use super::candidates::unless_unstable;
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

/// Which caps a search by simulation tries.
#[derive(Clone, Copy)]
pub(super) enum Caps {
    All,
    /// Enough to find the best, which is likely to be near this one.
    Near(usize),
}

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
        first_unstable: Option<usize>,
        caps: Caps,
    ) -> Result<Option<Self>, ModelError> {
        // The mean of an unstable cap is infinite.
        let mut tried = BTreeMap::new();
        let mut mean = |place: usize| -> Result<f64, ModelError> {
            let is_stable = |cap: &&usize| first_unstable.is_none_or(|first| **cap < first);
            let Some(&cap) = SIMULATED_CAPS.get(place).filter(is_stable) else {
                return Ok(f64::INFINITY);
            };
            if let Entry::Vacant(entry) = tried.entry(cap) {
                let policy = Discipline::from(Kind::PsFcfs { cap });
                let policy =
                    quantum.filter(|_| cap > 1).into_iter().fold(policy, Discipline::with_quantum);
                let run = unless_unstable(simulation.run(workload, &policy))?;
                entry.insert(run.map_or(f64::INFINITY, |run| run.overall.means.response));
            }
            Ok(tried[&cap])
        };
        match caps {
            // A core of a pool seldom has many jobs, so its cap stops mattering sooner.
            Caps::All => sweep(if workload.cores() == 1 { 8 } else { 3 }, &mut mean)?,
            Caps::Near(cap) => {
                descend(SIMULATED_CAPS.partition_point(|&each| each < cap), &mut mean)?
            }
        }
        let (means, unstable): (Vec<_>, Vec<_>) =
            tried.into_iter().partition(|point| point.1.is_finite());
        let first_unstable = unstable.first().map(|point| point.0).or(first_unstable);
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

/// The mean at a place in [`SIMULATED_CAPS`]. It is infinite past their end, and for an unstable cap.
type Mean<'a> = &'a mut dyn FnMut(usize) -> Result<f64, ModelError>;

/// Tries the first `always` caps, and goes on until the mean levels off.
fn sweep(always: usize, mean: Mean<'_>) -> Result<(), ModelError> {
    let mut place = 0;
    // Measured speeds never rise with N, so no cap above an unstable one is stable.
    while mean(place)?.is_finite()
        && (place < always || (mean(place - 1)? / mean(place)? - 1.0).abs() >= SAME)
    {
        place += 1;
    }
    Ok(())
}

/// Goes downhill from `start`, and towards fewer jobs where the curve is level.
fn descend(start: usize, mean: Mean<'_>) -> Result<(), ModelError> {
    // The curve may rise from N = 1 and then fall, so that is tried by itself.
    mean(0)?;
    let start = start.max(1);
    let mut place = start;
    while place > 0 && mean(place - 1)? <= mean(place)? * (1.0 + SAME) {
        place -= 1;
    }
    while place >= start && mean(place + 1)? < mean(place)? * (1.0 - SAME) {
        place += 1;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_descent_passes_the_least_mean_and_little_else() {
        let curve = [9.0, 7.0, 6.0, 5.0, 5.5, 6.0, 8.0, f64::INFINITY, f64::INFINITY];
        for (start, expected) in [(0, 0..=4), (3, 2..=4), (5, 2..=5), (8, 2..=8)] {
            let mut tried = BTreeSet::new();
            let mut mean = |place: usize| {
                tried.insert(place);
                Ok(curve[place])
            };
            descend(start, &mut mean).unwrap();
            assert_eq!(tried, expected.chain([0]).collect(), "{start}");
        }
    }
}
