//! The distribution of the number of jobs present.

use nalgebra::{DMatrix, DVector, RowDVector};

use crate::Speed;

/// How many jobs are present, in the long run. It tells how much memory to provide.
#[derive(Clone, Debug)]
pub struct Occupancy {
    /// The chance of each number of jobs, from zero, until the geometric part.
    head: Vec<f64>,
    /// The chances of the states of the first level after `head`. Each later level is `ratio` times the last.
    level: RowDVector<f64>,
    ratio: DMatrix<f64>,
    /// Turns the chances of a level into the chance of that level or a later one.
    onward: DVector<f64>,
    mean: f64,
}

impl Occupancy {
    /// `head` and `level` may have any common scale. `None` if `ratio` does not make levels rarer.
    pub(super) fn new(
        mut head: Vec<f64>,
        mut level: RowDVector<f64>,
        ratio: DMatrix<f64>,
    ) -> Option<Self> {
        let states = level.len();
        let series = (DMatrix::identity(states, states) - &ratio).lu();
        let onward = series.solve(&DVector::repeat(states, 1.0))?;
        let total = head.iter().sum::<f64>() + (&level * &onward)[0];
        head.iter_mut().for_each(|chance| *chance /= total);
        level /= total;
        let in_head: f64 = head.iter().enumerate().map(|(jobs, chance)| jobs as f64 * chance).sum();
        let later = &ratio * series.solve(&onward)? + &onward * head.len() as f64;
        let mean = in_head + (&level * later)[0];
        (mean.is_finite() && onward.min() > 0.0).then_some(Self {
            head,
            level,
            ratio,
            onward,
            mean,
        })
    }

    /// Under processor sharing, which must be stable.
    pub(super) fn of_sharing(load: f64, speed: &Speed) -> Self {
        let settled = speed.settles_at().expect("a speed that falls for ever is unstable");
        let logs = (1..=settled).scan(0.0, |log, jobs| {
            *log += (load / speed.relative(jobs)).ln();
            Some(*log)
        });
        let logs: Vec<f64> = [0.0].into_iter().chain(logs).collect();
        let peak = logs.iter().copied().fold(0.0, f64::max);
        let head = logs[..settled].iter().map(|log| (log - peak).exp()).collect();
        let level = RowDVector::repeat(1, (logs[settled] - peak).exp());
        Self::new(head, level, DMatrix::repeat(1, 1, load / speed.relative(settled)))
            .expect("the load is below the last speed")
    }

    /// The mean number of jobs.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The share of time for which more than `jobs` are present.
    pub fn chance_of_more_than(&self, jobs: usize) -> f64 {
        let first = jobs.saturating_add(1);
        let (mut level, mut leap) = (self.level.clone(), self.ratio.clone());
        let mut levels_left = first.saturating_sub(self.head.len());
        while levels_left > 0 {
            if levels_left % 2 == 1 {
                level *= &leap;
            }
            leap = &leap * &leap;
            levels_left /= 2;
        }
        self.head.iter().skip(first).sum::<f64>() + (level * &self.onward)[0]
    }
}
