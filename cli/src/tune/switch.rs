//! The response time of each job of an observed recording, on tokio and after switching to quantime.

use std::time::Duration;

use quantime_model::{Arrival, Discipline, ModelError, Simulation, Wait, Workload};

use super::replay::discipline;
use crate::trace::{Setup, Timing, total};
use crate::workload::{HAND_OVERS, Recording};

/// The response times of the jobs that finished on one route, in seconds.
#[derive(Default)]
pub struct Responses {
    pub on_tokio: Vec<f64>,
    pub switched: Vec<f64>,
    /// By how much the simulated mean on tokio was above the measured one, if it was.
    pub overshoot_s: f64,
}

/// Gives a response time for each job of `traffic`, as `change` leaves it. Its stretches follow its size.
fn replay(
    traffic: &Workload,
    simulation: Simulation,
    policy: &Discipline,
    change: impl Fn(usize, &mut Arrival),
) -> Result<Vec<f64>, ModelError> {
    let mut jobs = Vec::from_iter(traffic.arrivals(0));
    let mut waits = traffic.waits().to_vec();
    for (index, job) in jobs.iter_mut().enumerate() {
        let size = job.size;
        change(index, job);
        for wait in waits.get_mut(index).into_iter().flatten().filter(|_| size > 0.0) {
            *wait = Wait::new(wait.stretch * job.size / size, wait.length);
        }
    }
    let mut responses = vec![0.0; jobs.len()];
    let workload = traffic.clone().replaying_with_waits(jobs, waits)?;
    simulation
        .run_watching(&workload, policy, |job| responses[job.index as usize] = job.response)?;
    Ok(responses)
}

/// Workers take polls in the order in which they became ready, and the kernel gives them a CPU at
/// once. Offloaded work shares the CPUs equally with all other work.
fn on_tokio(traffic: &Workload, timings: &[Timing]) -> Result<Vec<f64>, ModelError> {
    let in_turn = discipline(&Setup { policy: Some("rr".to_owned()), ..Setup::default() })?;
    let mut responses = replay(traffic, Simulation::new(), &in_turn, |index, job| {
        job.size *= 1.0 - timings[index].offloaded;
        job.longest_poll = job.longest_poll.min(job.size);
    })?;
    if timings.iter().any(|timing| timing.offloaded > 0.0) {
        let shared =
            replay(traffic, Simulation::new(), &"ps".parse()?, |_, job| job.longest_poll = 0.0)?;
        for (index, response) in responses.iter_mut().enumerate() {
            let waited = traffic.waits().get(index).map_or(0.0, |waits| total(waits));
            *response += (shared[index] - waited) * timings[index].offloaded;
        }
    }
    Ok(responses)
}

/// Sizes from tokio include none of quantime's costs, so each job and each switch pays for hand-overs.
fn on_quantime(traffic: &Workload) -> Result<Vec<f64>, ModelError> {
    let simulation =
        Simulation::new().preemptive(true).switch_cost(Duration::from_secs_f64(HAND_OVERS));
    replay(traffic, simulation, &discipline(&Setup::default())?, |_, job| job.size += HAND_OVERS)
}

/// By class. `traffic` has the recording's jobs, at the load and on the cores that were asked about.
pub fn compare(recording: &Recording, traffic: &Workload) -> Result<Vec<Responses>, ModelError> {
    let Recording { unscaled, timings, .. } = recording;
    let as_recorded = on_tokio(unscaled, timings)?;
    let (before, after) = (on_tokio(traffic, timings)?, on_quantime(traffic)?);
    let mut routes = vec![Vec::new(); traffic.classes().len()];
    for (index, job) in unscaled.arrivals(0).enumerate() {
        routes[job.class].extend((!timings[index].is_cancelled).then_some(index));
    }
    let route = |jobs: Vec<usize>| {
        let sum = |value: &dyn Fn(usize) -> f64| jobs.iter().map(|&job| value(job)).sum::<f64>();
        let (measured, simulated) =
            (sum(&|job| timings[job].response_s), sum(&|job| as_recorded[job]));
        // The simulation errs both ways on single jobs, so only the route's net excess is I/O.
        let excess = |job: usize| (timings[job].response_s - as_recorded[job]).max(0.0);
        let io_share = if measured > simulated {
            (measured - simulated) / sum(&excess).max(measured - simulated)
        } else {
            0.0
        };
        // What was cut from the recorded waits was spent waiting for tokio, and so is not I/O.
        let io = |job: usize| (excess(job) * io_share).min(timings[job].unplaced_s);
        // tokio is never taken to be slower than it was.
        let pace = if measured < simulated { measured / simulated } else { 1.0 };
        Responses {
            on_tokio: jobs.iter().map(|&job| before[job] * pace + excess(job) * io_share).collect(),
            switched: jobs.iter().map(|&job| after[job] + io(job)).collect(),
            overshoot_s: (simulated - measured).max(0.0) / jobs.len().max(1) as f64,
        }
    };
    Ok(routes.into_iter().map(route).collect())
}
