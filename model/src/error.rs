//! Why a model was refused.

use std::fmt::Display;

use quantime_policies::PolicyError;

/// Why there is no answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// A parameter is malformed or out of range.
    #[error("invalid {parameter} {value:?}: expected {allowed}")]
    #[non_exhaustive]
    Invalid {
        /// Which parameter.
        parameter: &'static str,
        /// The value as given.
        value: String,
        /// What would have been accepted.
        allowed: String,
    },
    /// The policy cannot be built.
    #[error(transparent)]
    Policy(#[from] PolicyError),
    /// Work arrives faster than it is done, so the queue grows without end.
    #[error("unstable: load {load} {}{}", shortfall(*capacity, *largest_stable_cap), advice(*largest_stable_cap))]
    #[non_exhaustive]
    Unstable {
        /// The offered load.
        load: f64,
        /// The core's speed under a backlog: by the formulas, or as a simulation achieved it.
        capacity: f64,
        /// The most jobs that can share the core at this load: 0 if not even one, and
        /// `None` if their number is not what limits it.
        largest_stable_cap: Option<usize>,
    },
    /// Theory has no answer for this policy. A [`Simulation`](crate::Simulation) has.
    #[error("no formula for {case}: use `simulate`")]
    #[non_exhaustive]
    NoFormula {
        /// The policy, and what makes it hard.
        case: String,
    },
    /// Solving would take too much time or memory.
    #[error("too large to solve, with {size}: use `simulate`")]
    #[non_exhaustive]
    TooLarge {
        /// How large.
        size: String,
    },
    /// A simulation reached its bound on work, since its turns are tiny beside its jobs.
    #[error(
        "too long to simulate, with {steps} steps for {jobs} jobs: use a longer quantum, or an ideal policy"
    )]
    #[non_exhaustive]
    TooManySteps {
        /// How many events had been simulated, such as the end of a turn.
        steps: u64,
        /// How many jobs had arrived.
        jobs: u64,
    },
}

fn shortfall(capacity: f64, largest_stable_cap: Option<usize>) -> String {
    if capacity < 1e-3 && largest_stable_cap.is_none() {
        return "cannot be carried, since switching takes nearly all of the core's time".to_owned();
    }
    if capacity < 1e-9 {
        return "outgrows sharing without a cap, since s(n) falls towards 0".to_owned();
    }
    format!("is not below {}, the core's speed under a backlog", (capacity * 1e4).round() / 1e4)
}

fn advice(largest_stable_cap: Option<usize>) -> String {
    match largest_stable_cap {
        None => String::new(),
        Some(0) => "; no policy or cap can keep up".to_owned(),
        Some(cap) => format!("; the largest stable N is {cap}"),
    }
}

impl ModelError {
    pub(crate) fn invalid(
        parameter: &'static str,
        value: impl Display,
        allowed: impl Display,
    ) -> Self {
        Self::Invalid { parameter, value: value.to_string(), allowed: allowed.to_string() }
    }

    pub(crate) fn no_formula(case: impl Display) -> Self {
        Self::NoFormula { case: case.to_string() }
    }
}

pub(crate) fn above_zero(parameter: &'static str, value: f64) -> Result<f64, ModelError> {
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(ModelError::invalid(parameter, value, "a finite number above zero"))
}
