//! From jobs to the measures of a run, and from runs to their medians.

use std::time::Duration;

pub use quantime_load::Spread;
use quantime_load::{Figures, Sample};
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
        let answered = |job: &Ended| Some(Sample { response: job.response?, size: job.size });
        let figures = Figures::of(&Vec::from_iter(jobs.iter().filter_map(answered)));
        let seconds =
            |time: fn(Figures) -> Duration| figures.map_or(f64::NAN, |all| time(all).as_secs_f64());
        let in_time = || {
            jobs.iter().filter_map(|job| {
                job.deadline
                    .map(|deadline| job.response.is_some_and(|response| response <= deadline))
            })
        };
        Self {
            mean_response_s: seconds(|all| all.mean),
            p50_response_s: seconds(|all| all.p50),
            p99_response_s: seconds(|all| all.p99),
            p99_slowdown: figures.map_or(f64::NAN, |all| all.p99_slowdown),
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
            p99_slowdown: 198.0 * (1.0 / quantime_model::SLOWDOWN_FLOOR).round(),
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
