//! s(n): the useful speed of a core that n jobs share.

use std::str::FromStr;

use crate::ModelError;
use crate::error::above_zero;

/// s(n), the useful work that a core does in a second while n jobs share it.
///
/// It is parsed from a constant such as `1`, from `ratio:A,B` for A/(B + n), or
/// from `table:1,0.91`, which lists s(1), s(2) and so on, the last value repeating.
/// The default is the constant 1.
///
/// A job of size x takes x/s(1) alone, and a workload's load is counted at s(1).
///
/// ```
/// use quantime_model::Speed;
///
/// let speed: Speed = "table:1,0.9".parse()?;
/// assert_eq!([1, 2, 50].map(|jobs| speed.at(jobs)), [1.0, 0.9, 0.9]);
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Speed(Form);

#[derive(Clone, Debug, PartialEq)]
enum Form {
    Ratio { scale: f64, offset: f64 },
    Table(Vec<f64>),
}

impl Speed {
    /// s(1), s(2) and so on. The last value repeats.
    ///
    /// # Errors
    ///
    /// If there are none, or one is not a finite number above zero.
    pub fn from_table(speeds: Vec<f64>) -> Result<Self, ModelError> {
        if speeds.is_empty() {
            return Err(ModelError::invalid("number of speeds", 0, "at least one"));
        }
        speeds.iter().try_for_each(|&speed| above_zero("speed", speed).map(drop))?;
        Ok(Self(Form::Table(speeds)))
    }

    /// s(`jobs`). With no jobs it is s(1).
    pub fn at(&self, jobs: usize) -> f64 {
        match &self.0 {
            Form::Ratio { scale, offset } => scale / (offset + jobs.max(1) as f64),
            Form::Table(speeds) => speeds[jobs.clamp(1, speeds.len()) - 1],
        }
    }

    /// s(`jobs`) / s(1).
    pub(crate) fn relative(&self, jobs: usize) -> f64 {
        self.at(jobs) / self.at(1)
    }

    /// The number of jobs from which the speed no longer changes, if there is one.
    pub(crate) fn settles_at(&self) -> Option<usize> {
        let Form::Table(speeds) = &self.0 else { return None };
        Some(
            speeds
                .windows(2)
                .rposition(|pair| pair[0] != pair[1])
                .map_or(1, |last_change| last_change + 2),
        )
    }

    pub(crate) fn is_constant(&self) -> bool {
        self.settles_at() == Some(1)
    }

    /// Rounding must not make a system look stable at exactly its capacity.
    fn carries(&self, load: f64, cap: usize) -> bool {
        load < self.relative(cap) * (1.0 - 1e-12)
    }

    /// The fewest jobs that cannot carry `load` while they share the core.
    pub(crate) fn first_unstable(&self, load: f64) -> Option<usize> {
        match &self.0 {
            Form::Ratio { offset, .. } => {
                let cap = (((offset + 1.0) / load - offset) as usize).max(1);
                Some(cap.saturating_add(usize::from(self.carries(load, cap))))
            }
            Form::Table(speeds) => (1..=speeds.len()).find(|&cap| !self.carries(load, cap)),
        }
    }

    /// Refuses a `load` that the core cannot carry while `cap` jobs share it.
    pub(crate) fn check_stable(&self, load: f64, cap: usize) -> Result<(), ModelError> {
        let is_stable = |cap: usize| self.carries(load, cap);
        if is_stable(cap) {
            return Ok(());
        }
        let largest_stable_cap = match &self.0 {
            Form::Ratio { .. } => self.first_unstable(load).map(|cap| cap - 1),
            Form::Table(speeds) if is_stable(speeds.len()) => None,
            Form::Table(speeds) => {
                Some((1..speeds.len()).rfind(|&cap| is_stable(cap)).unwrap_or(0))
            }
        };
        Err(ModelError::Unstable { load, capacity: self.relative(cap), largest_stable_cap })
    }
}

/// Sharing costs nothing.
impl Default for Speed {
    fn default() -> Self {
        Self(Form::Table(vec![1.0]))
    }
}

impl FromStr for Speed {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let refusal = || {
            ModelError::invalid(
                "speed",
                text,
                "a number, ratio:A,B with B above -1, or table:S1,S2,...",
            )
        };
        let (form, list) = text.split_once(':').unwrap_or(("", text));
        let numbers: Result<Vec<f64>, _> =
            list.split(',').map(|number| number.trim().parse()).collect();
        let numbers = numbers.map_err(|_| refusal())?;
        match (form.trim(), &numbers[..]) {
            ("", [_]) | ("table", _) => Self::from_table(numbers),
            ("ratio", &[scale, offset]) if offset > -1.0 && offset.is_finite() => {
                Ok(Self(Form::Ratio { scale: above_zero("speed", scale)?, offset }))
            }
            _ => Err(refusal()),
        }
    }
}
