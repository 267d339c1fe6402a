//! The settings of a search, and what follows from them.

use std::time::Duration;

use quantime_policies::Goal;

use crate::simulate::{are_enough, jobs_needed};
use crate::{ModelError, Refill, Simulated, Simulation, Speed, Workload};

const MOST_JOBS: u64 = 300_000;
/// Runs that are compared have the same jobs, so the shortest of these that suits the workload ranks them well.
const RANKING_JOBS: [u64; 4] = [30_000, 50_000, 100_000, 200_000];
/// The figures of the candidates are also read by themselves, which takes longer runs.
const LEAST_SHOWN_JOBS: u64 = 100_000;
/// With no more quanta than this in a mean job, such runs cost little.
const FEW_QUANTA: f64 = 6.0;
/// With more quanta than this in a mean job, a policy is simulated in its ideal form, which is far faster.
const MOST_QUANTA: f64 = 300.0;

/// Is told what a search is about to do, in words for a progress line.
pub(super) type Watch<'a> = &'a dyn Fn(&str);

/// A quantum, if there is one, and s(n) under it.
pub(super) type Curve<'a> = (Option<Duration>, &'a Speed);

/// What the setters of [`Tuning`](crate::Tuning) have set.
#[derive(Clone, Debug)]
pub(super) struct Config {
    pub(super) speed: Speed,
    pub(super) quantum: Option<Duration>,
    pub(super) refill: Option<Refill>,
    pub(super) goal: Goal,
    pub(super) near_sharing: f64,
    pub(super) has_hints: bool,
    pub(super) is_for_threads: bool,
    pub(super) cores: Option<usize>,
    pub(super) jobs: Option<u64>,
    pub(super) seed: u64,
}

impl Config {
    /// The figure of `run` that the goal makes small.
    pub(super) fn result(&self, run: &Simulated) -> f64 {
        if self.goal == Goal::P99 { run.overall.p99_response } else { run.overall.means.response }
    }

    /// A simulation that charges for switches.
    pub(super) fn simulation(&self) -> Simulation {
        let simulation = self.free_simulation();
        match &self.refill {
            Some(refill) => simulation.refill(refill.clone()),
            None => simulation.speed(self.speed.clone()),
        }
    }

    /// A simulation in which switches cost nothing.
    pub(super) fn free_simulation(&self) -> Simulation {
        let simulation = Simulation::new().jobs(self.most_jobs()).seed(self.seed);
        self.cores.into_iter().fold(simulation, Simulation::cores)
    }

    /// The length of the longest runs, which settle a close contest.
    pub(super) fn most_jobs(&self) -> u64 {
        self.jobs.unwrap_or(MOST_JOBS)
    }

    /// The length of runs that only rank caps or policies.
    pub(super) fn ranking_jobs(&self, workload: &Workload) -> u64 {
        let enough = || RANKING_JOBS.into_iter().find(|&jobs| are_enough(jobs, workload, false));
        self.jobs.or_else(enough).unwrap_or(MOST_JOBS)
    }

    /// The length of the run of each candidate.
    pub(super) fn shown_jobs(&self, workload: &Workload) -> u64 {
        self.jobs.unwrap_or_else(|| self.ranking_jobs(workload).max(LEAST_SHOWN_JOBS))
    }

    /// The length of each run in the search for N at the workload's load. Its time goes to turns, not to jobs.
    pub(super) fn search_jobs(&self, workload: &Workload, quantum: Option<Duration>) -> u64 {
        let is_cheap = quantum
            .is_none_or(|quantum| workload.mean_size() <= FEW_QUANTA * quantum.as_secs_f64());
        if is_cheap { self.shown_jobs(workload) } else { self.ranking_jobs(workload) }
    }

    /// Whether the runs are so short for `workload` that formulas must choose in their place.
    ///
    /// A run that draws its largest jobs too seldom flatters FCFS most. One that is a little short still ranks well.
    pub(super) fn is_by_theory(&self, workload: &Workload) -> bool {
        has_formulas(workload) && jobs_needed(workload, false) > self.most_jobs().saturating_mul(10)
    }

    /// The quanta to choose among, of which there is at least one.
    pub(super) fn curves(&self) -> Result<Vec<Curve<'_>>, ModelError> {
        let Some(refill) = &self.refill else { return Ok(vec![(self.quantum, &self.speed)]) };
        if self.is_for_threads {
            let allowed = "a speed, since a refill is measured on an executor";
            return Err(ModelError::invalid("cost of switching threads", "refill", allowed));
        }
        let curves = refill.curves().map(|(quantum, speed)| (Some(quantum), speed));
        let curves = Vec::from_iter(
            curves.filter(|curve| self.quantum.is_none() || self.quantum == curve.0),
        );
        if curves.is_empty() {
            let quantum = format!("{:?}", self.quantum.unwrap_or_default());
            return Err(ModelError::invalid("quantum", quantum, "one that was calibrated"));
        }
        Ok(curves)
    }
}

/// The formulas are all for one core.
pub(super) fn has_formulas(workload: &Workload) -> bool {
    workload.cores() == 1
}

/// Whether `quantum` is so short beside the jobs that the ideal policy is simulated in its place.
pub(super) fn is_fine(quantum: Duration, workload: &Workload) -> bool {
    workload.mean_size() > MOST_QUANTA * quantum.as_secs_f64()
}
