//! What a calibration found, and the file that keeps it. Field names here are its JSON keys.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{ModelError, Refill, SpeedCurve, ThreadCurve};

const FORMAT: &str = "quantime-profile";
const VERSION: u32 = 1;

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
    /// One for each working set, if code with no checkpoints was measured under preemption.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub preempted: Vec<ThreadCurve>,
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
            preempted: Vec::new(),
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
        let on_threads = || profile.os_threads.iter().chain(&profile.preempted);
        if profile.curves.is_empty() && on_threads().next().is_none() {
            return Err(ModelError::invalid("number of curves", 0, "at least one"));
        }
        for curve in &profile.curves {
            Refill::from_curves([curve])?;
        }
        on_threads().try_for_each(ThreadCurve::check)?;
        Ok(profile)
    }
}
