//! The forms of s(n) in the PS-FCFS paper, fitted to measured points.

use std::fmt;

use crate::error::above_zero;
use crate::{ModelError, Speed};

/// A form fits if it is this near every point. At load 0.8, that is a twentieth of the response time.
const TOLERANCE: f64 = 0.01;
const MOST_JOBS: usize = 10_000;
const MOST_POINTS: usize = 256;

/// A shape for s(n).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum SpeedForm {
    /// 1 up to `free` jobs, and then S/(S + T) for a slice S and a cost T of each switch.
    #[non_exhaustive]
    Step {
        /// n₀.
        free: usize,
        /// T/S.
        cost: f64,
    },
    /// a/(b + n).
    #[non_exhaustive]
    Ratio {
        /// a.
        scale: f64,
        /// b.
        offset: f64,
    },
    /// The paper's equation 26: 1 up to n₀, a/(a + n·T₀) up to n₁, and then a/(a + n·T₁).
    #[non_exhaustive]
    TwoLevels {
        /// n₀ and n₁.
        limits: [usize; 2],
        /// T₀/a and T₁/a.
        costs: [f64; 2],
    },
    /// The nearest values that never rise, joined by straight lines.
    Table(Vec<(usize, f64)>),
}

/// How well one form fits.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SpeedFit {
    /// The form, with its parameters.
    pub form: SpeedForm,
    /// Its largest distance from a point.
    pub error: f64,
    /// Whether it is the one to use: the simplest within 0.01 of every point, or else the table.
    pub is_chosen: bool,
    /// Its values, with s(1) = 1. Past the last point they stay level.
    pub speed: Speed,
}

impl SpeedForm {
    fn at(&self, jobs: usize) -> f64 {
        let count = jobs as f64;
        match *self {
            Self::Step { free, .. } | Self::TwoLevels { limits: [free, _], .. } if jobs <= free => {
                1.0
            }
            Self::Step { cost, .. } => 1.0 / (1.0 + cost),
            Self::Ratio { scale, offset } => scale / (offset + count),
            Self::TwoLevels { limits, costs } => {
                1.0 / (1.0 + count * costs[usize::from(jobs > limits[1])])
            }
            Self::Table(ref points) => {
                let next = points.partition_point(|point| point.0 < jobs).min(points.len() - 1);
                let ((low, before), (high, after)) = (points[next.saturating_sub(1)], points[next]);
                if low == high {
                    after
                } else {
                    before + (after - before) * (jobs - low) as f64 / (high - low) as f64
                }
            }
        }
    }

    fn error(&self, points: &[(usize, f64)]) -> f64 {
        points.iter().map(|&(jobs, speed)| (self.at(jobs) - speed).abs()).fold(0.0, f64::max)
    }
}

impl fmt::Display for SpeedForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step { free, cost } => {
                write!(f, "S/(S + T) past n = {free}, with T/S = {cost:.4}")
            }
            Self::Ratio { scale, offset } => {
                write!(f, "a/(b + n), with a = {scale:.2} and b = {offset:.2}")
            }
            Self::TwoLevels { limits: [first, second], costs: [near, far] } => {
                write!(
                    f,
                    "a/(a + nT), with T/a = {near:.4} past n = {first} and {far:.4} past n = {second}"
                )
            }
            Self::Table(_) => f.write_str("the monotonic table"),
        }
    }
}

/// Least squares on 1/s, weighted by s⁴, is to first order least squares on s.
fn weighted_sum(points: &[(usize, f64)], term: impl Fn(f64, f64) -> f64) -> f64 {
    points.iter().map(|&(jobs, speed)| speed.powi(4) * term(jobs as f64, 1.0 / speed)).sum()
}

fn ratio(points: &[(usize, f64)]) -> Option<SpeedForm> {
    let total = weighted_sum(points, |_, _| 1.0);
    let (mean_x, mean_y) =
        (weighted_sum(points, |x, _| x) / total, weighted_sum(points, |_, y| y) / total);
    let slope = weighted_sum(points, |x, y| (x - mean_x) * (y - mean_y))
        / weighted_sum(points, |x, _| (x - mean_x).powi(2));
    let offset = mean_y / slope - mean_x;
    (slope > 0.0 && offset > -1.0).then_some(SpeedForm::Ratio { scale: 1.0 / slope, offset })
}

fn step(points: &[(usize, f64)], free: usize) -> SpeedForm {
    let rest = &points[free + 1..];
    let level = rest.iter().map(|point| point.1).sum::<f64>() / rest.len() as f64;
    SpeedForm::Step { free: points[free].0, cost: (1.0 / level - 1.0).max(0.0) }
}

fn two_levels(points: &[(usize, f64)], first: usize, second: usize) -> SpeedForm {
    let cost = |points: &[(usize, f64)]| {
        (weighted_sum(points, |x, y| x * (y - 1.0)) / weighted_sum(points, |x, _| x * x)).max(0.0)
    };
    let near = cost(&points[first + 1..=second]);
    SpeedForm::TwoLevels {
        limits: [points[first].0, points[second].0],
        costs: [near, cost(&points[second + 1..]).max(near)],
    }
}

/// Pools neighbours that rise into their mean.
fn table(points: &[(usize, f64)]) -> SpeedForm {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for &(_, speed) in &points[1..] {
        let (mut sum, mut count) = (speed, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / (last.1 as f64) < sum / count as f64) {
            (sum, count) = (sum + last.0, count + last.1);
        }
        pools.push((sum, count));
    }
    let speeds =
        pools.into_iter().flat_map(|(sum, count)| vec![(sum / count as f64).min(1.0); count]);
    SpeedForm::Table(
        points.iter().map(|point| point.0).zip([1.0].into_iter().chain(speeds)).collect(),
    )
}

/// Fits each form to `points` of n and s(n)/s(1). The last fit is the table, and one is chosen.
///
/// # Errors
///
/// If n does not rise from 1, or a speed is not a finite number above zero.
pub fn fit_speed(points: &[(usize, f64)]) -> Result<Vec<SpeedFit>, ModelError> {
    let last = points.last().map_or(0, |point| point.0);
    if !(1..=MOST_JOBS).contains(&last)
        || points.len() > MOST_POINTS
        || points[0].0 != 1
        || !points.is_sorted_by(|a, b| a.0 < b.0)
    {
        let allowed =
            format!("up to {MOST_POINTS} numbers that rise from 1, to {MOST_JOBS} at most");
        return Err(ModelError::invalid(
            "numbers of jobs",
            format!("{:?}", Vec::from_iter(points.iter().take(20).map(|point| point.0))),
            allowed,
        ));
    }
    points.iter().try_for_each(|point| above_zero("speed", point.1).map(drop))?;
    let best = |forms: &mut dyn Iterator<Item = SpeedForm>| {
        forms.min_by(|a, b| a.error(points).total_cmp(&b.error(points)))
    };
    let count = points.len();
    let forms = [
        best(&mut (0..count - 1).map(|free| step(points, free))),
        ratio(points),
        best(
            &mut (1..count)
                .flat_map(|second| (0..second).map(move |first| two_levels(points, first, second))),
        ),
        Some(table(points)),
    ];
    let mut fits: Vec<SpeedFit> = Vec::new();
    for form in forms.into_iter().flatten() {
        let error = form.error(points);
        let is_chosen = !fits.iter().any(|fit| fit.is_chosen)
            && (error <= TOLERANCE || matches!(form, SpeedForm::Table(_)));
        let speed = Speed::from_table(
            [1.0].into_iter().chain((2..=last).map(|jobs| form.at(jobs).min(1.0))).collect(),
        )?;
        fits.push(SpeedFit { form, error, is_chosen, speed });
    }
    Ok(fits)
}
