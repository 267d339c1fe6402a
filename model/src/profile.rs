//! What a calibration found, and the file that keeps it. Field names here are its JSON keys.

mod threads;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::threads::ThreadCurve;
use crate::{ModelError, Refill, Speed, SpeedFit, fit_speed};

const FORMAT: &str = "quantime-profile";
const VERSION: u32 = 1;
/// A curve is noisy if half of its intervals reach further than this from their points.
const NOISY_MARGIN: f64 = 0.03;

/// s(n) as measured on one machine.
///
/// ```
/// use quantime_model::{Profile, Refill, Tuning};
///
/// // The text of a file from `quantime calibrate --output`.
/// let text = r#"{
///     "format": "quantime-profile", "version": 1,
///     "cpu": {"model": "an example", "caches": []}, "direct_switch_s": 3e-8,
///     "curves": [{"quantum_s": 0.001, "rounds": 5, "absences": [], "speed": [
///         {"n": 1, "s": 1.0, "low": 1.0, "high": 1.0},
///         {"n": 2, "s": 0.9, "low": 0.89, "high": 0.91}
///     ]}]
/// }"#;
/// let profile = Profile::from_json(text)?;
/// assert!((profile.curves[0].to_speed()?.at(2) - 0.9).abs() < 0.01);
/// let tuning = Tuning::new().refill(Refill::from_curves(&profile.curves)?);
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Profile {
    format: String,
    version: u32,
    /// Where it was measured.
    pub cpu: Cpu,
    /// What the scheduler itself spends on a switch, in seconds.
    pub direct_switch_s: f64,
    /// One for each working set and quantum.
    pub curves: Vec<SpeedCurve>,
    /// One for each working set, if OS threads were measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub os_threads: Vec<ThreadCurve>,
}

/// A kind of processor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cpu {
    /// Its name.
    pub model: String,
    /// Its caches, as the system describes them: `L2 Unified 1024K`.
    pub caches: Vec<String>,
}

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
        quantime_policies::Nanos::from_seconds(self.quantum_s).into()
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

impl Profile {
    /// A profile with no curves yet.
    #[doc(hidden)]
    pub fn new(cpu: Cpu, direct_switch: Duration) -> Self {
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            cpu,
            direct_switch_s: direct_switch.as_secs_f64(),
            curves: Vec::new(),
            os_threads: Vec::new(),
        }
    }

    /// The text of its file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a profile has only plain fields")
    }

    /// Reads the text of a file, from this release or any earlier.
    ///
    /// # Errors
    ///
    /// If it is not a profile, is from a later format, or holds a value that is out of range.
    pub fn from_json(text: &str) -> Result<Self, ModelError> {
        #[derive(Deserialize)]
        struct Header {
            format: String,
            version: u32,
        }
        let text = text.trim_start_matches('\u{feff}');
        let malformed = |error: serde_json::Error| {
            ModelError::invalid("profile", error, "the JSON that `calibrate` saves")
        };
        let Header { format, version } = serde_json::from_str(text).map_err(malformed)?;
        if format != FORMAT || !(1..=VERSION).contains(&version) {
            let allowed = format!("{FORMAT} {VERSION}; a later version needs a later release");
            return Err(ModelError::invalid(
                "profile format",
                format!("{format} {version}"),
                allowed,
            ));
        }
        let profile: Self = serde_json::from_str(text).map_err(malformed)?;
        if profile.curves.is_empty() && profile.os_threads.is_empty() {
            return Err(ModelError::invalid("number of curves", 0, "at least one"));
        }
        for curve in &profile.curves {
            Refill::from_curves([curve])?;
        }
        profile.os_threads.iter().try_for_each(ThreadCurve::check)?;
        Ok(profile)
    }
}
