//! Why a benchmark gave no result.

use std::fmt::Display;
use std::time::Duration;

use quantime_policies::PolicyError;

use crate::error::BuildError;

/// Why a benchmark could not be built or run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BenchError {
    /// A setting is out of range, or a policy is unknown.
    #[error(transparent)]
    Setting(#[from] PolicyError),
    /// A runtime could not be started.
    #[error(transparent)]
    Start(#[from] BuildError),
    /// A handler panicked.
    #[error("the handler of {route} panicked {stage}: {message}")]
    #[non_exhaustive]
    Panicked {
        /// The handler's route.
        route: &'static str,
        /// What was running, such as "under tokio".
        stage: String,
        /// The panic's message.
        message: String,
    },
    /// A request was unanswered at the time limit, or its runtime dropped it.
    #[error(
        "a request to {route} got no answer {stage} within the time limit of {limit:?}: \
         the handler may be stuck, or the load too high"
    )]
    #[non_exhaustive]
    Unanswered {
        /// The route of the oldest such request.
        route: &'static str,
        /// What was running, such as "under tokio".
        stage: String,
        /// The time limit.
        limit: Duration,
    },
    /// Every request was answered, but the runtime's threads went on, and would disturb later runs.
    #[error("work that a handler started {stage} was still running after the last answer")]
    #[non_exhaustive]
    StillRunning {
        /// What was running, such as "under tokio".
        stage: String,
    },
}

/// Refuses `value` for `setting` unless it `is_valid`.
pub(super) fn require(
    is_valid: bool,
    setting: impl Display,
    value: impl Display,
    allowed: impl Display,
) -> Result<(), BenchError> {
    if is_valid { Ok(()) } else { Err(PolicyError::invalid(setting, value, allowed).into()) }
}
