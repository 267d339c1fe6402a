//! A distribution of job sizes, as policies that do not know a job's own size need it.

use std::sync::Arc;
use std::time::Duration;

use crate::{Nanos, PolicyError};

/// The least size in seconds. Even a job of size zero has to be polled once.
const MIN_SIZE: f64 = 1e-9;

/// A real job runs over its size by this many margins, with this chance. Without the rare long
/// overruns, one interrupt would make a small job pass for the next larger kind.
const OVERRUNS: [(f64, f64); 3] = [(1.0, 0.9), (5.0, 0.09), (20.0, 0.01)];

/// How large the jobs of a class tend to be. Clones are cheap.
///
/// `quantime_model::Sizes::profile` makes one from a named distribution.
#[derive(Clone, Debug)]
#[doc(alias = "distribution")]
pub struct SizeProfile {
    /// The survival curve, in order of age from zero to the largest size.
    pub(crate) points: Arc<[Point]>,
    /// Whether jobs end between the points too, and not only at them.
    pub(crate) is_continuous: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    /// The age in seconds.
    pub(crate) age: f64,
    /// The share of jobs that live past `age`.
    pub(crate) survival: f64,
    /// The mean, over all jobs, of the work that they do past `age`.
    pub(crate) work_left: f64,
}

impl SizeProfile {
    /// Sizes like these, such as the CPU times of past jobs.
    ///
    /// # Errors
    ///
    /// If there are none.
    pub fn from_samples(samples: impl IntoIterator<Item = Duration>) -> Result<Self, PolicyError> {
        Self::from_weights(samples.into_iter().map(|size| (size, 1.0)))
    }

    /// Sizes that occur in proportion to their weights.
    ///
    /// # Errors
    ///
    /// If a weight is negative or not finite, or none is above zero.
    pub fn from_weights(
        sizes: impl IntoIterator<Item = (Duration, f64)>,
    ) -> Result<Self, PolicyError> {
        let mut sizes: Vec<(Duration, f64)> = sizes.into_iter().collect();
        if let Some((_, bad)) = sizes.iter().find(|(_, weight)| !(0.0..=1e300).contains(weight)) {
            return Err(PolicyError::invalid("weight of a size", bad, "a number from 0 to 1e300"));
        }
        sizes.retain(|&(_, weight)| weight > 0.0);
        if sizes.is_empty() {
            return Err(PolicyError::invalid("number of sizes", 0, "at least one"));
        }
        sizes.sort_unstable_by_key(|&(size, _)| std::cmp::Reverse(size));
        let mut larger = 0.0;
        let mut survival = Vec::with_capacity(sizes.len() + 1);
        for (size, weight) in sizes {
            survival.push(((size.as_nanos() as f64 / 1e9).max(MIN_SIZE), larger));
            larger += weight;
        }
        survival.dedup_by_key(|&mut (age, _)| age);
        survival.push((0.0, larger));
        Ok(Self::from_curve(
            survival.iter().rev().map(|&(age, weight)| (age, weight / larger)),
            false,
        ))
    }

    /// Builds a profile from ages in seconds, rising from zero, and the share of jobs that live
    /// past each.
    #[doc(hidden)]
    pub fn from_curve(curve: impl Iterator<Item = (f64, f64)>, is_continuous: bool) -> Self {
        let mut points: Vec<Point> =
            curve.map(|(age, survival)| Point { age, survival, work_left: 0.0 }).collect();
        for index in (1..points.len()).rev() {
            let from = points[index - 1];
            let to = points[index];
            let alive = if is_continuous {
                mean_survival(from.survival, to.survival)
            } else {
                from.survival
            };
            points[index - 1].work_left = to.work_left + (to.age - from.age) * alive;
        }
        Self { points: points.into(), is_continuous }
    }

    /// Returns the sizes as they come out on a real core, where jobs run over by about `margin`.
    pub(crate) fn with_margin(&self, margin: f64) -> Self {
        if margin == 0.0 {
            return self.clone();
        }
        if self.is_continuous {
            return Self::from_curve(
                self.points.iter().map(|point| (point.age * (1.0 + margin), point.survival)),
                true,
            );
        }
        let sizes = self.points.windows(2).flat_map(|pair| {
            OVERRUNS.map(|(margins, chance)| {
                let size = Nanos::from_seconds(pair[1].age * (1.0 + margins * margin));
                (size.into(), chance * (pair[0].survival - pair[1].survival).max(0.0))
            })
        });
        Self::from_weights(sizes).unwrap_or_else(|_| self.clone())
    }

    /// Returns the mean size in seconds.
    pub(crate) fn mean(&self) -> f64 {
        self.points[0].work_left
    }
}

/// Returns the mean share of jobs that are alive between two points. It assumes that jobs end at a
/// constant rate, which is exact for exponential sizes.
fn mean_survival(from: f64, to: f64) -> f64 {
    if to > 0.0 && from > to { (from - to) / ((from - to) / to).ln_1p() } else { from.midpoint(to) }
}
