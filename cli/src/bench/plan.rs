//! The jobs of a round, as counts of operations.

use std::sync::Arc;
use std::time::Duration;

use quantime_model::{Arrival, Workload};
use quantime_policies::Nanos;

use super::work::Speed;

/// A run is overloaded once its backlog is ahead of a perfect server's by this share of all its work…
const OVERLOAD_SHARE: f64 = 0.1;
/// …and by at least this, which a short run could owe to one hiccup.
const LEAST_OVERLOAD: Duration = Duration::from_millis(10);

/// The jobs that every contender in a round gets.
#[derive(Clone)]
pub struct Plan {
    pub jobs: Arc<[PlannedJob]>,
    /// How many, from the first, are left out of the figures.
    pub unmeasured: usize,
    pub speed: Speed,
    pub cores: usize,
    pub workload: Workload,
}

pub struct PlannedJob {
    pub arrival: Nanos,
    pub size: Duration,
    pub class: usize,
    pub operations: u64,
    /// The operations that must be done by the time of this arrival, or the run is overloaded.
    pub least_done: u64,
}

impl Plan {
    /// The share `warm_up` of the jobs is not measured.
    pub fn new(workload: &Workload, seed: u64, jobs: usize, warm_up: f64, speed: Speed) -> Self {
        let arrivals: Vec<Arrival> = workload.arrivals(seed).take(jobs).collect();
        let cores = workload.cores();
        let span =
            |seconds: f64| Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
        let all_work: f64 = arrivals.iter().map(|job| job.size).sum();
        // The perfect server is one core as fast as all. Each real core but one may hold a job that it has done.
        let largest = arrivals.iter().map(|job| job.size).fold(0.0, f64::max);
        let slack = (OVERLOAD_SHARE * all_work).max(LEAST_OVERLOAD.as_secs_f64())
            + (cores - 1) as f64 * largest;
        let (mut arrived_work, mut perfect_server_idle_at) = (0.0, 0.0_f64);
        let jobs = arrivals.iter().map(|job| {
            // From load 1 up even a perfect server falls behind, and that is no excuse.
            let backlog = if workload.load() < 1.0 {
                (perfect_server_idle_at - job.time * cores as f64).max(0.0)
            } else {
                0.0
            };
            let least_done = speed.operations(span(arrived_work - backlog - slack));
            // A job with a time limit may queue at any load, and is never owed.
            if workload.classes()[job.class].time_limit().is_none() {
                arrived_work += job.size;
                perfect_server_idle_at =
                    perfect_server_idle_at.max(job.time * cores as f64) + job.size;
            }
            let size = span(job.size);
            PlannedJob {
                arrival: span(job.time).into(),
                size,
                class: job.class,
                operations: speed.operations(size),
                least_done,
            }
        });
        let unmeasured = (warm_up * arrivals.len() as f64) as usize;
        Self { jobs: jobs.collect(), unmeasured, speed, cores, workload: workload.clone() }
    }
}
