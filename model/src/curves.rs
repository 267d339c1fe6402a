//! Measured s(n), on an executor and on OS threads. Field names here are JSON keys of the profile.

use std::time::Duration;

use quantime_policies::Nanos;
use serde::{Deserialize, Serialize};

use crate::{ModelError, Speed, SpeedFit, fit_speed};

/// A curve is noisy if half of its intervals reach further than this from their points.
const NOISY_MARGIN: f64 = 0.03;

/// s(n) for one kind of job and one quantum.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpeedCurve {
    /// The size of the synthetic job's buffer. `None` for a user's own job.
    pub working_set_bytes: Option<usize>,
    /// In seconds.
    pub quantum_s: f64,
    /// How often each point was measured.
    pub rounds: usize,
    /// From n = 1 up.
    pub speed: Vec<SpeedPoint>,
    /// By rising time away. It is the same at every quantum.
    pub absences: Vec<Absence>,
}

/// What a job loses when it resumes after one other job has run for a while.
///
/// On a shared machine, time alone empties the cache: the neighbours keep filling it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Absence {
    /// How long the other job ran, in seconds.
    pub away_s: f64,
    /// The median of the CPU time lost, in seconds.
    pub lost_s: f64,
}

/// The useful work per CPU second of `n` jobs in round robin, against one job alone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpeedPoint {
    /// How many jobs share the core.
    pub n: usize,
    /// The median over the rounds.
    pub s: f64,
    /// The low end of a 95% interval for the median. With under 6 rounds it is the least of them.
    pub low: f64,
    /// The high end.
    pub high: f64,
}

impl SpeedPoint {
    /// From one ratio for each round.
    ///
    /// # Panics
    ///
    /// If there are none.
    #[doc(hidden)]
    pub fn of_rounds(n: usize, mut ratios: Vec<f64>) -> Self {
        ratios.sort_by(f64::total_cmp);
        let (count, last) = (ratios.len() as f64, ratios.len() - 1);
        // The number of rounds below the true median is binomial, whatever their distribution.
        let outside = (count / 2.0 - 0.98 * count.sqrt() - 0.5).max(0.0) as usize;
        Self {
            n,
            s: ratios[last / 2].midpoint(ratios[last.div_ceil(2)]),
            low: ratios[outside],
            high: ratios[last - outside],
        }
    }
}

fn chosen(fits: Vec<SpeedFit>) -> Speed {
    fits.into_iter().find(|fit| fit.is_chosen).map(|fit| fit.speed).unwrap_or_default()
}

fn is_noisy(points: &[SpeedPoint]) -> bool {
    let is_wide = |point: &&SpeedPoint| point.high - point.low > 2.0 * NOISY_MARGIN;
    2 * points.iter().filter(is_wide).count() >= points.len()
}

impl SpeedCurve {
    /// The quantum.
    pub fn quantum(&self) -> Duration {
        Nanos::from_seconds(self.quantum_s).into()
    }

    /// How well each form of s(n) fits.
    ///
    /// # Errors
    ///
    /// As for [`fit_speed`].
    pub fn fits(&self) -> Result<Vec<SpeedFit>, ModelError> {
        fit_speed(&Vec::from_iter(self.speed.iter().map(|point| (point.n, point.s))))
    }

    /// The chosen fit.
    ///
    /// # Errors
    ///
    /// As for [`fit_speed`].
    pub fn to_speed(&self) -> Result<Speed, ModelError> {
        self.fits().map(chosen)
    }

    /// Whether the machine was too noisy: half of the intervals are wider than ± 0.03.
    pub fn is_noisy(&self) -> bool {
        is_noisy(&self.speed)
    }
}

/// s(n) for one kind of job on n OS threads of one core.
///
/// Either the kernel switches between them, or a preemptive executor does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ThreadCurve {
    /// The size of the synthetic job's buffer. `None` for a user's own job.
    pub working_set_bytes: Option<usize>,
    /// What a switch costs apart from the cache, in seconds.
    pub direct_switch_s: f64,
    /// How long one of two busy threads runs before a switch, in seconds, if that was measured.
    pub slice_s: Option<f64>,
    /// How often each point was measured.
    #[serde(default)]
    pub rounds: usize,
    /// By rising n. s(1) is 1 if it is left out.
    pub speed: Vec<SpeedPoint>,
}

impl ThreadCurve {
    /// The time slice, if it was measured.
    pub fn slice(&self) -> Option<Duration> {
        self.slice_s.map(|seconds| Nanos::from_seconds(seconds).into())
    }

    /// How well each form of s(n) fits.
    ///
    /// # Errors
    ///
    /// As for [`fit_speed`].
    pub fn fits(&self) -> Result<Vec<SpeedFit>, ModelError> {
        let alone = self.speed.first().filter(|first| first.n > 1).map(|_| (1, 1.0));
        let points = self.speed.iter().map(|point| (point.n, point.s));
        fit_speed(&Vec::from_iter(alone.into_iter().chain(points)))
    }

    /// The chosen fit.
    ///
    /// # Errors
    ///
    /// As for [`fit_speed`].
    pub fn to_speed(&self) -> Result<Speed, ModelError> {
        self.fits().map(chosen)
    }

    /// Whether the machine was too noisy: half of the intervals are wider than ± 0.03.
    pub fn is_noisy(&self) -> bool {
        is_noisy(&self.speed)
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        match self.slice_s.filter(|seconds| !(1e-6..=10.0).contains(seconds)) {
            Some(seconds) => Err(ModelError::invalid("time slice", seconds, "1e-6 to 10 seconds")),
            None => self.fits().map(drop),
        }
    }
}
