//! Why a model was refused.

use std::fmt::Display;

/// A value that cannot be part of a model.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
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
        allowed: &'static str,
    },
}

impl ModelError {
    pub(crate) fn invalid(
        parameter: &'static str,
        value: impl Display,
        allowed: &'static str,
    ) -> Self {
        Self::Invalid { parameter, value: value.to_string(), allowed }
    }
}

pub(crate) fn above_zero(parameter: &'static str, value: f64) -> Result<f64, ModelError> {
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(ModelError::invalid(parameter, value, "a finite number above zero"))
}
