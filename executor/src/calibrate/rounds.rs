//! What all kinds of calibration share.

use quantime_model::SpeedPoint;
use quantime_policies::PolicyError;

pub(super) const LEAST_ROUNDS: usize = 5;
pub(super) const MOST_ROUNDS: usize = 200;

/// The error for a job that takes no time.
pub(super) fn no_work() -> PolicyError {
    PolicyError::invalid("job time", "0s", "a job that does some work")
}

/// The speed of each of `counts`, against the `cost` of a call with one copy on either side of it.
pub(super) fn round(
    counts: &[usize],
    mut cost: impl FnMut(usize) -> Result<f64, PolicyError>,
) -> Result<Vec<f64>, PolicyError> {
    let mut before = cost(1)?;
    let speed = |&count: &usize| {
        let (shared, after) = (cost(count)?, cost(1)?);
        Ok(std::mem::replace(&mut before, after).midpoint(after) / shared)
    };
    counts.iter().map(speed).collect()
}

/// s(n) for one copy and for each of `counts`.
pub(super) fn points(counts: &[usize], rounds: &[Vec<f64>]) -> Vec<SpeedPoint> {
    let speeds = (0..).map(|index| rounds.iter().map(|round| round[index]).collect());
    let points = [(1, vec![1.0])].into_iter().chain(counts.iter().copied().zip(speeds));
    points.map(|(count, speeds)| SpeedPoint::of_rounds(count, speeds)).collect()
}
