//! Why a policy was refused.

use std::fmt::Display;

/// A policy name or setting that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PolicyError {
    /// No policy has this name.
    #[error("unknown policy {name:?}: expected one of {}", crate::catalog::names())]
    #[non_exhaustive]
    Unknown {
        /// The name as given.
        name: String,
    },
    /// A setting has a value outside what the policy allows.
    #[error("invalid {setting} {value:?}: expected {allowed}")]
    #[non_exhaustive]
    Invalid {
        /// Which setting.
        setting: String,
        /// The value as given.
        value: String,
        /// What would have been accepted.
        allowed: String,
    },
}

impl PolicyError {
    /// Says that `setting` may not be `value`, and what is `allowed`.
    pub fn invalid(setting: impl Display, value: impl Display, allowed: impl Display) -> Self {
        Self::Invalid {
            setting: setting.to_string(),
            value: value.to_string(),
            allowed: allowed.to_string(),
        }
    }
}
