//! What a switch costs under any policy, from s(n) at some quanta.

use std::time::Duration;

use quantime_policies::Nanos;

use crate::{ModelError, Speed, SpeedCurve};

/// No stretch is taken to be slower than this, whatever the noise in two curves suggests.
const SLOWEST: f64 = 0.01;

/// How fast a job runs after a switch, while it refills the cache.
///
/// In round robin among n jobs, each turn follows n − 1 others, and does s(n)
/// quanta of work. So a job that resumes after n − 1 distinct others is taken
/// to do just that much in its first quantum, under any policy. Curves for
/// longer quanta give the speed of the later stretches. Past the longest, the
/// job runs at full speed. A new job takes over the memory of the last to leave.
#[derive(Clone, Debug)]
pub struct Refill {
    /// By rising quantum.
    curves: Vec<(Nanos, Speed)>,
}

impl Refill {
    /// From s(n) at each of some quanta, for one kind of job.
    ///
    /// # Errors
    ///
    /// If there are none, or a quantum is zero or given twice.
    pub fn new(curves: impl IntoIterator<Item = (Duration, Speed)>) -> Result<Self, ModelError> {
        let mut curves: Vec<(Nanos, Speed)> =
            curves.into_iter().map(|(quantum, speed)| (quantum.into(), speed)).collect();
        curves.sort_by_key(|curve| curve.0);
        if curves.first().is_none_or(|first| first.0 == Nanos::ZERO)
            || !curves.is_sorted_by(|a, b| a.0 < b.0)
        {
            let quanta = format!("{:?}", Vec::from_iter(curves.iter().map(|curve| curve.0)));
            return Err(ModelError::invalid(
                "quanta",
                quanta,
                "one or more, each above zero and distinct",
            ));
        }
        Ok(Self { curves })
    }

    /// From the chosen fit of each of the `curves`, which are of one kind of job.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new) and [`SpeedCurve::to_speed`].
    pub fn from_curves<'a>(
        curves: impl IntoIterator<Item = &'a SpeedCurve>,
    ) -> Result<Self, ModelError> {
        let curves = curves.into_iter().map(|curve| Ok((curve.quantum(), curve.to_speed()?)));
        Self::new(curves.collect::<Result<Vec<_>, ModelError>>()?)
    }

    /// Each quantum, rising, with its s(n).
    pub fn curves(&self) -> impl Iterator<Item = (Duration, &Speed)> {
        self.curves.iter().map(|(quantum, speed)| (Duration::from(*quantum), speed))
    }

    /// The speed of a job that has run for `since_switch` after `jobs` − 1 others, and how long it holds.
    pub(crate) fn speed(&self, jobs: usize, since_switch: Nanos) -> (f64, Nanos) {
        let (mut start, mut work) = (0.0, 0.0);
        for (quantum, speed) in &self.curves {
            let length = quantum.get() as f64 - start;
            let pace =
                ((quantum.get() as f64 * speed.relative(jobs) - work) / length).clamp(SLOWEST, 1.0);
            if since_switch < *quantum {
                return (pace, *quantum - since_switch);
            }
            (start, work) = (start + length, work + length * pace);
        }
        (1.0, Nanos::MAX)
    }
}
