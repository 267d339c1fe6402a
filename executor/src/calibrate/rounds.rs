//! What all kinds of calibration share.

use quantime_policies::PolicyError;

pub(super) const LEAST_ROUNDS: usize = 5;
pub(super) const MOST_ROUNDS: usize = 200;

/// The error for a job that takes no time.
pub(super) fn no_work() -> PolicyError {
    PolicyError::invalid("job time", "0s", "a job that does some work")
}
