//! s(n) of OS threads. Field names here are JSON keys of the profile.

use std::time::Duration;

use quantime_policies::Nanos;
use serde::{Deserialize, Serialize};

use super::{SpeedPoint, chosen, is_noisy};
use crate::{ModelError, Speed, SpeedFit, fit_speed};

/// s(n) for one kind of job on n OS threads of one core, which the kernel switches between.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ThreadCurve {
    /// The size of the synthetic job's buffer. `None` for a user's own job.
    pub working_set_bytes: Option<usize>,
    /// What the kernel spends on a switch, in seconds.
    pub direct_switch_s: f64,
    /// How long the kernel lets one of two busy threads run, in seconds, if that was measured.
    pub slice_s: Option<f64>,
    /// How often each point was measured.
    #[serde(default)]
    pub rounds: usize,
    /// By rising n. s(1) is 1 if it is left out.
    pub speed: Vec<SpeedPoint>,
}

impl ThreadCurve {
    /// The kernel's time slice, if it was measured.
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

    pub(super) fn check(&self) -> Result<(), ModelError> {
        match self.slice_s.filter(|seconds| !(1e-6..=10.0).contains(seconds)) {
            Some(seconds) => Err(ModelError::invalid("time slice", seconds, "1e-6 to 10 seconds")),
            None => self.fits().map(drop),
        }
    }
}
