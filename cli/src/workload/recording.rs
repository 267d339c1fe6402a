//! A recording whose jobs have polls and response times, so that its service can be simulated.

use std::time::Duration;

use quantime_model::{Arrival, JobClass, ModelError, Simulation, Wait, Workload};

use super::{lone_jobs, overhead, unread, unstarted};
use crate::trace::{CpuTime, Recorded, Setup, Timing, total};

/// About what hyper and the kernel spend on a small request and its answer, in seconds.
const LEAST_OVERHEAD: f64 = 20e-6;
/// About what preemption adds, since a request takes the core from a long poll and gives it back.
pub const HAND_OVERS: f64 = 20e-6;

pub struct Recording {
    pub setup: Setup,
    pub overhead: Overhead,
    /// The jobs at the recorded load, whatever the flags say.
    pub unscaled: Workload,
    /// By class, the time from spawn to end of each job that finished, in seconds.
    pub responses: Vec<Vec<f64>>,
    /// In order of arrival. If it was observed, a response time includes the wait for a worker.
    pub timings: Vec<Timing>,
    pub cpu_time: CpuTime,
}

impl Recording {
    /// Gives the `jobs` their polls, and the times at which their requests reached the socket. It
    /// leaves them in the order of the timings.
    pub(super) fn new(
        recorded: Recorded,
        cpu_time: CpuTime,
        classes: &[JobClass],
        jobs: &mut Vec<Arrival>,
    ) -> Result<Self, ModelError> {
        let Recorded { setup, timings } = recorded;
        let mut responses = vec![Vec::new(); classes.len()];
        let mut timed = Vec::new();
        for (job, timing) in jobs.iter_mut().zip(timings) {
            let Timing { longest_poll_s, response_s, io_s, is_cancelled, .. } = timing;
            job.longest_poll = longest_poll_s.min(job.size);
            // Older recordings give only the total, which cannot be placed.
            job.io = (io_s - total(&timing.waits)).max(0.0);
            if !is_cancelled {
                responses[job.class].push(response_s);
            }
            timed.push((*job, timing));
        }
        timed.sort_by(|a, b| a.0.time.total_cmp(&b.0.time));
        if setup.is_observed {
            unstarted::restore_waits(&mut timed, setup.cores);
        }
        *jobs = timed.iter().map(|(job, _)| *job).collect();
        // Otherwise the cost of each request, or what is taken for I/O, has that time.
        let shows_speed = !setup.serves_io && !setup.is_observed;
        let speed = if shows_speed { lone_jobs::speed(&timed, setup.cores) } else { 1.0 };
        let (timed, timings): (Vec<_>, Vec<_>) =
            timed.into_iter().map(|(job, timing)| ((job, timing.response_s), timing)).unzip();
        let overhead = Overhead::new(&setup, &timed, speed);
        let workload = Workload::from_classes(classes.to_vec(), 1.0)?.on_cores(setup.cores)?;
        if setup.serves_io && !setup.is_preemptive {
            *jobs = unread::as_sent(timed);
        }
        let unscaled = workload.replaying_with_waits(jobs.clone(), waits(&timings))?;
        Ok(Self { setup, overhead, unscaled, responses, timings, cpu_time })
    }
}

pub(super) fn waits(timings: &[Timing]) -> Vec<Vec<Wait>> {
    timings.iter().map(|timing| timing.waits.clone()).collect()
}

/// The core's time that goes to something other than jobs.
#[derive(Clone, Copy)]
pub struct Overhead {
    /// That of each request, without preemption.
    plain_s: f64,
    /// The share of a core that jobs get.
    pub speed: f64,
}

impl Overhead {
    fn new(setup: &Setup, jobs: &[(Arrival, f64)], speed: f64) -> Self {
        // A recording does not say which core ran a job.
        let seen = if setup.cores == 1 { overhead::per_request(jobs) } else { None };
        let hand_overs = if setup.is_preemptive { HAND_OVERS } else { 0.0 };
        Self { plain_s: (seen.unwrap_or(0.0) - hand_overs).max(LEAST_OVERHEAD), speed }
    }

    /// On an executor with these settings.
    pub fn seconds(self, setup: &Setup) -> f64 {
        self.plain_s + if setup.is_preemptive { HAND_OVERS } else { 0.0 }
    }

    /// `simulation`, for an executor with these settings.
    pub fn apply(self, setup: &Setup, simulation: Simulation) -> Simulation {
        let simulation = simulation.preemptive(setup.is_preemptive);
        let cost = Duration::from_secs_f64(self.seconds(setup));
        if setup.serves_io { simulation.serving_sockets(cost) } else { simulation }
    }
}
