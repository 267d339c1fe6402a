//! From jobs to the measures of a run, and from runs to their medians.

use std::time::Duration;

use quantime_model::SLOWDOWN_FLOOR;
use serde::Serialize;

use crate::goodput::Goodput;

pub struct Ended {
    pub size: Duration,
    /// `None` if it was refused, dropped or given up.
    pub response: Option<Duration>,
    pub deadline: Option<Duration>,
}

/// They are infinite for an overloaded run, and NaN with nothing to measure. In JSON both are `null`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Measures {
    pub mean_response_s: f64,
    pub p50_response_s: f64,
    pub p99_response_s: f64,
    pub p99_slowdown: f64,
    /// How often a job lost the core before it was done.
    pub switches_per_job: f64,
    pub deadlines_met: f64,
    /// It is set if the workload has a patience or a latency target.
    #[serde(flatten)]
    pub goodput: Option<Goodput>,
}

/// The least of `values` that is no less than `percent` of them.
fn percentile(values: impl Iterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<f64> = values.collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let rank = (values.len() * percent).div_ceil(100).max(1) - 1;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The median of some runs, and how far they reach.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Spread {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
        if values.is_empty() {
            values.push(f64::NAN);
        }
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self {
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            min: values[0],
            max: values[last],
        }
    }
}

impl Measures {
    /// Worse than any run that finished.
    pub const OVERLOADED: Self = Self {
        mean_response_s: f64::INFINITY,
        p50_response_s: f64::INFINITY,
        p99_response_s: f64::INFINITY,
        p99_slowdown: f64::INFINITY,
        switches_per_job: f64::INFINITY,
        deadlines_met: f64::NEG_INFINITY,
        goodput: None,
    };

    pub fn of_jobs(jobs: &[Ended], switches_per_job: Option<f64>) -> Self {
        let finished = || {
            jobs.iter()
                .filter_map(|job| Some((job.size.as_secs_f64(), job.response?.as_secs_f64())))
        };
        let responses = || finished().map(|(_, response)| response);
        let in_time = || {
            jobs.iter().filter_map(|job| {
                job.deadline
                    .map(|deadline| job.response.is_some_and(|response| response <= deadline))
            })
        };
        Self {
            mean_response_s: responses().sum::<f64>() / responses().count() as f64,
            p50_response_s: percentile(responses(), 50),
            p99_response_s: percentile(responses(), 99),
            p99_slowdown: percentile(
                finished().map(|(size, response)| response / size.max(SLOWDOWN_FLOOR)),
                99,
            ),
            switches_per_job: switches_per_job.unwrap_or(f64::NAN),
            deadlines_met: in_time().filter(|&met| met).count() as f64 / in_time().count() as f64,
            goodput: None,
        }
    }

    /// The median of each measure.
    pub fn of_runs(runs: &[Self]) -> Self {
        let median = |measure: fn(&Self) -> f64| Spread::of(runs.iter().map(measure)).median;
        let goodputs = || runs.iter().filter_map(|run| run.goodput.as_ref());
        let share = |measure: fn(&Goodput) -> f64| Spread::of(goodputs().map(measure)).median;
        Self {
            mean_response_s: median(|run| run.mean_response_s),
            p50_response_s: median(|run| run.p50_response_s),
            p99_response_s: median(|run| run.p99_response_s),
            p99_slowdown: median(|run| run.p99_slowdown),
            switches_per_job: median(|run| run.switches_per_job),
            deadlines_met: median(|run| run.deadlines_met),
            goodput: goodputs().next().map(|_| Goodput {
                goodput: share(|run| run.goodput),
                in_time_share: share(|run| run.in_time_share),
                refused_share: share(|run| run.refused_share),
                dropped_share: share(|run| run.dropped_share),
                given_up_share: share(|run| run.given_up_share),
            }),
        }
    }

    pub fn is_overloaded(&self) -> bool {
        self.mean_response_s.is_infinite()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(response_seconds: Option<u64>) -> Ended {
        let response = response_seconds.map(Duration::from_secs);
        Ended { size: Duration::ZERO, response, deadline: Some(Duration::from_secs(50)) }
    }

    #[test]
    fn a_run_is_measured_by_nearest_rank_with_small_sizes_floored() {
        let jobs: Vec<_> = (1..=200).rev().map(Some).chain([None; 50]).map(job).collect();
        let expected = Measures {
            mean_response_s: 100.5,
            p50_response_s: 100.0,
            p99_response_s: 198.0,
            p99_slowdown: 198.0 / 20e-6,
            switches_per_job: 0.5,
            deadlines_met: 0.2,
            goodput: None,
        };
        assert_eq!(Measures::of_jobs(&jobs, Some(0.5)), expected);
    }

    #[test]
    fn an_overloaded_run_counts_as_the_worst() {
        let run = |seconds: u64| Measures::of_jobs(&[job(Some(seconds))], Some(0.0));
        assert_eq!(Measures::of_runs(&[run(1), Measures::OVERLOADED, run(3)]), run(3));
        assert_eq!(Measures::of_runs(&[run(1), run(3)]).mean_response_s, 2.0);
        assert!(Measures::of_runs(&[run(1), Measures::OVERLOADED]).is_overloaded());
    }
}
