//! The response times of each route of a recording, as measured or as simulated.

use std::time::Duration;

use quantime_model::{Departure, Discipline, Fate, ModelError, Simulation, Speed, Workload};
use quantime_policies::Settings;
use serde::Serialize;

use crate::trace::Setup;
use crate::workload::Overhead;

/// The policy of an executor that is given none.
pub const DEFAULT_POLICY: &str = "auto";
/// An executor has this starvation guard, but the model leaves it out unless asked.
const GUARD: &str = "guard=50ms";

/// Field names here are the JSON keys.
#[derive(Clone, Copy, Serialize)]
pub struct Figures {
    pub mean_response_s: f64,
    pub p99_response_s: f64,
}

impl Figures {
    /// `None` if there are no response times.
    pub fn of(mut responses: Vec<f64>) -> Option<Self> {
        let rank = (responses.len() * 99).div_ceil(100).checked_sub(1)?;
        let mean_response_s = responses.iter().sum::<f64>() / responses.len() as f64;
        let p99_response_s = *responses.select_nth_unstable_by(rank, f64::total_cmp).1;
        Some(Self { mean_response_s, p99_response_s })
    }
}

/// The part of a request's time that counts as its response time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// From the spawn of its job to the end, as a recording has it.
    Executor,
    /// From when it reached the socket until its answer was sent.
    Client,
}

/// A simulation of the recorded jobs.
pub struct Replay {
    pub routes: Vec<Option<Figures>>,
    pub overall: Option<Figures>,
    pub longest_s: f64,
    /// The share of the jobs that a latency target refused or dropped.
    pub refused: f64,
}

impl Replay {
    /// Switches are free, since the recorded sizes include what they cost.
    pub fn run(
        workload: &Workload,
        setup: &Setup,
        overhead: Overhead,
        view: View,
    ) -> Result<Self, ModelError> {
        let mut workload = workload.clone();
        if let Some(target) = setup.latency_target_s {
            workload = workload.with_latency_target(Duration::from_secs_f64(target));
        }
        let mut responses = vec![Vec::new(); workload.classes().len()];
        let watch = |job: &Departure| {
            if job.fate == Fate::Finished {
                let unseen = if view == View::Executor { job.in_socket } else { 0.0 };
                responses[job.arrival.class].push(job.response - unseen);
            }
        };
        let simulation =
            Simulation::new().cores(setup.cores).speed(Speed::from_table(vec![overhead.speed])?);
        let simulation = overhead.apply(setup, simulation);
        let run = simulation.run_watching(&workload, &discipline(setup)?, watch)?.overall;
        let all = responses.concat();
        Ok(Self {
            longest_s: all.iter().copied().fold(0.0, f64::max),
            refused: 1.0 - run.finished as f64 / run.arrived() as f64,
            overall: Figures::of(all),
            routes: responses.into_iter().map(Figures::of).collect(),
        })
    }
}

/// The policy as an executor runs it, which is never the ideal form.
pub fn discipline(setup: &Setup) -> Result<Discipline, ModelError> {
    let policy = setup.policy.as_deref().unwrap_or(DEFAULT_POLICY);
    let guarded = format!("{policy}:{GUARD}").parse().ok().filter(|_| !policy.contains("guard="));
    let discipline: Discipline = guarded.map_or_else(|| policy.parse(), Ok)?;
    let usual = Settings::default().quantum().into();
    Ok(discipline.with_quantum(setup.quantum_s.map_or(usual, Duration::from_secs_f64)))
}
