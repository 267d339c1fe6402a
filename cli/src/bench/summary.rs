//! From jobs to the measures of a run, and from runs to their medians.

use std::time::Duration;

use serde::Serialize;

/// Slowdown counts a smaller job as this size, or jobs of next to no work would swamp it.
const SLOWDOWN_FLOOR: Duration = Duration::from_micros(20);

/// In JSON, the infinite measures of an overloaded run are `null`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Measures {
    pub mean_response_s: f64,
    pub p50_response_s: f64,
    pub p99_response_s: f64,
    pub p99_slowdown: f64,
    /// How often a job lost the core before it was done.
    pub switches_per_job: f64,
}

/// The least of `values` that is no less than `percent` of them.
fn percentile(values: impl Iterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<f64> = values.collect();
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
        let mut values: Vec<f64> = values.collect();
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
    };

    /// `jobs` holds sizes and response times, and is not empty.
    pub fn of_jobs(jobs: &[(Duration, Duration)], switches: u64) -> Self {
        let responses = || jobs.iter().map(|(_, response)| response.as_secs_f64());
        let slowdowns = jobs
            .iter()
            .map(|&(size, response)| response.div_duration_f64(size.max(SLOWDOWN_FLOOR)));
        Self {
            mean_response_s: responses().sum::<f64>() / jobs.len() as f64,
            p50_response_s: percentile(responses(), 50),
            p99_response_s: percentile(responses(), 99),
            p99_slowdown: percentile(slowdowns, 99),
            switches_per_job: switches as f64 / jobs.len() as f64,
        }
    }

    /// The median of each measure.
    pub fn of_runs(runs: &[Self]) -> Self {
        let median = |measure: fn(&Self) -> f64| Spread::of(runs.iter().map(measure)).median;
        Self {
            mean_response_s: median(|run| run.mean_response_s),
            p50_response_s: median(|run| run.p50_response_s),
            p99_response_s: median(|run| run.p99_response_s),
            p99_slowdown: median(|run| run.p99_slowdown),
            switches_per_job: median(|run| run.switches_per_job),
        }
    }

    pub fn is_overloaded(&self) -> bool {
        self.mean_response_s.is_infinite()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_measured_by_nearest_rank_with_small_sizes_floored() {
        let jobs: Vec<_> =
            (1..=200).rev().map(|seconds| (Duration::ZERO, Duration::from_secs(seconds))).collect();
        let expected = Measures {
            mean_response_s: 100.5,
            p50_response_s: 100.0,
            p99_response_s: 198.0,
            p99_slowdown: 9_900_000.0,
            switches_per_job: 0.25,
        };
        assert_eq!(Measures::of_jobs(&jobs, 50), expected);
    }

    #[test]
    fn an_overloaded_run_counts_as_the_worst() {
        let run =
            |seconds: u64| Measures::of_jobs(&[(Duration::ZERO, Duration::from_secs(seconds))], 0);
        assert_eq!(Measures::of_runs(&[run(1), Measures::OVERLOADED, run(3)]), run(3));
        assert_eq!(Measures::of_runs(&[run(1), run(3)]), run(2));
        assert!(Measures::of_runs(&[run(1), Measures::OVERLOADED]).is_overloaded());
    }
}
