//! What a switch costs under any policy, from s(n) at some quanta.

use std::time::Duration;

use quantime_policies::Nanos;

use crate::{Absence, ModelError, Speed, SpeedCurve};

/// No stretch is taken to be slower than this, whatever the noise in two curves suggests.
const SLOWEST: f64 = 0.01;
/// A working set that this many others have followed is as cold as it gets.
pub(crate) const MOST_REMEMBERED: usize = 64;

/// How fast a job runs after a switch, while it refills the cache.
///
/// In round robin among n jobs, each turn follows n − 1 others, and does s(n)
/// quanta of work. So a job that resumes after n − 1 distinct others is taken
/// to do just that much in its first quantum, under any policy. Curves for
/// longer quanta give the speed of the later stretches. Past the longest, the
/// job runs at full speed. A new job takes over the memory of the last to leave.
///
/// A job that was away for long loses at least what the [`Absence`]s say, however few others ran.
///
/// ```
/// use std::time::Duration;
///
/// use quantime_model::{Refill, Simulation, Workload};
///
/// let refill = Refill::new([(Duration::from_millis(1), "table:1,0.8".parse()?)])?;
/// let (workload, rr) = (Workload::new("exp:5ms".parse()?, 0.5)?, "rr:quantum=1ms".parse()?);
/// let simulation = Simulation::new().jobs(2_000);
/// let free = simulation.run(&workload, &rr)?.overall.means;
/// let slowed = simulation.refill(refill).run(&workload, &rr)?.overall.means;
/// assert!(slowed.response > free.response);
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Refill {
    /// By rising quantum.
    curves: Vec<(Nanos, Speed)>,
    /// Between each two absences, from zero on.
    ramps: Vec<Ramp>,
    /// After no other job, after one, and so on.
    resumptions: Vec<Resumption>,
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
        let resumptions =
            (1..=MOST_REMEMBERED).map(|jobs| Resumption::new(&curves, jobs)).collect();
        Ok(Self { curves, ramps: Vec::new(), resumptions })
    }

    /// From the chosen fit of each of the `curves`, which are of one kind of job.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new) and [`SpeedCurve::to_speed`].
    pub fn from_curves<'a>(
        curves: impl IntoIterator<Item = &'a SpeedCurve>,
    ) -> Result<Self, ModelError> {
        let curves = Vec::from_iter(curves);
        let speeds = curves.iter().map(|curve| Ok((curve.quantum(), curve.to_speed()?)));
        let mut refill = Self::new(speeds.collect::<Result<Vec<_>, ModelError>>()?)?;
        let absences = [&[Absence::default()], &curves[0].absences[..]].concat();
        let is_sound = |pair: &[Absence]| {
            pair[0].away_s < pair[1].away_s && (0.0..1e3).contains(&pair[1].lost_s)
        };
        refill.ramps = absences.windows(2).map(|pair| Ramp::new(pair[0], pair[1])).collect();
        match absences.windows(2).find(|pair| !is_sound(pair)) {
            Some(pair) => Err(ModelError::invalid(
                "absence",
                format!("{:?}", pair[1]),
                "rising times away, and losses from 0 to 1000 s",
            )),
            None => Ok(refill),
        }
    }

    /// Each quantum, rising, with its s(n).
    pub fn curves(&self) -> impl Iterator<Item = (Duration, &Speed)> {
        self.curves.iter().map(|(quantum, speed)| (Duration::from(*quantum), speed))
    }

    /// What a job that was `away` loses, beyond what it does for following `jobs` − 1 others.
    pub(crate) fn loss_to_absence(&self, jobs: usize, away: Nanos) -> Nanos {
        let Some(ramp) = self.ramps.iter().find(|ramp| away < ramp.end).or(self.ramps.last())
        else {
            return Nanos::ZERO;
        };
        let lost = ramp.lost_s - ramp.slope * (ramp.end - away).get() as f64;
        Nanos::from_seconds(lost - self.resumptions[jobs - 1].lost_s)
    }

    /// The speed of a job that has run for `since_switch` after `jobs` − 1 others, and how long it holds.
    #[inline]
    pub(crate) fn speed(&self, jobs: usize, since_switch: Nanos) -> (f64, Nanos) {
        let stretches = &self.resumptions[jobs - 1].stretches;
        let current = stretches.iter().find(|(end, _)| since_switch < *end);
        current.map_or((1.0, Nanos::MAX), |&(end, speed)| (speed, end - since_switch))
    }
}

/// The loss to an absence that ends by `end`. It is worked out once, since every switch needs it.
#[derive(Clone, Debug)]
struct Ramp {
    end: Nanos,
    /// At the end.
    lost_s: f64,
    /// In seconds lost for each nanosecond away.
    slope: f64,
}

impl Ramp {
    fn new(from: Absence, to: Absence) -> Self {
        let slope = (to.lost_s - from.lost_s) / (to.away_s - from.away_s) / 1e9;
        Self { end: Nanos::from_seconds(to.away_s), lost_s: to.lost_s, slope }
    }
}

/// How a job runs after some number of others. It is worked out once, since every turn needs it.
#[derive(Clone, Debug)]
struct Resumption {
    /// When each stretch ends, counted from the switch, and the speed in it.
    stretches: Vec<(Nanos, f64)>,
    /// The most that a turn loses at any of the quanta, in seconds.
    lost_s: f64,
}

impl Resumption {
    /// For a job that follows `jobs` − 1 others.
    fn new(curves: &[(Nanos, Speed)], jobs: usize) -> Self {
        let mut resumption = Self { stretches: Vec::new(), lost_s: 0.0 };
        let mut start = 0.0;
        let mut work = 0.0;
        for (quantum, speed) in curves {
            let length = quantum.get() as f64 - start;
            let share = speed.relative(jobs);
            let speed = ((quantum.get() as f64 * share - work) / length).clamp(SLOWEST, 1.0);
            resumption.stretches.push((*quantum, speed));
            resumption.lost_s = resumption.lost_s.max(quantum.seconds() * (1.0 - share));
            start += length;
            work += length * speed;
        }
        resumption
    }
}
