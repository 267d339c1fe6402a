//! Estimates the share of a core that jobs get, from long jobs that had one to themselves.
//!
//! The rest goes to timers, the monitor, I/O threads and other processes. It is in no job's size, yet
//! it lengthens every queue.

use quantime_model::Arrival;

use crate::trace::Timing;

/// In seconds. In a shorter job, the time to wake a thread would weigh too much.
const LONG_JOB: f64 = 2e-3;
/// Fewer lone jobs than this give no estimate.
const FEW_JOBS: usize = 10;

/// Gives a function that sums `weight` over the jobs that were present at some time between two others.
fn present(jobs: &[(Arrival, Timing)], weight: fn(&Arrival) -> f64) -> impl Fn(f64, f64) -> f64 {
    let running_totals = |time: fn(&(Arrival, Timing)) -> f64| {
        let mut totals = Vec::from_iter(jobs.iter().map(|job| (time(job), weight(&job.0))));
        totals.sort_by(|a, b| a.0.total_cmp(&b.0));
        (1..totals.len()).for_each(|index| totals[index].1 += totals[index - 1].1);
        move |until: f64| {
            let before = &totals[..totals.partition_point(|&(time, _)| time < until)];
            before.last().map_or(0.0, |&(_, total)| total)
        }
    };
    let arrived = running_totals(|(job, _)| job.time);
    let left = running_totals(|(job, timing)| job.time + timing.response_s);
    move |from, to| arrived(to) - left(from)
}

/// It is 1 if nothing shows a loss.
pub fn speed(jobs: &[(Arrival, Timing)], cores: usize) -> f64 {
    let long_jobs = present(jobs, |job| f64::from(job.size >= LONG_JOB));
    let short_work = present(jobs, |job| if job.size < LONG_JOB { job.size } else { 0.0 });
    let speed = |(job, timing): &(Arrival, Timing)| {
        let end = job.time + timing.response_s;
        let others = short_work(job.time, end);
        let is_lone = long_jobs(job.time, end) <= cores as f64 && others < job.size / 4.0;
        // The short jobs may all have run on its core, and they are simulated.
        let lost = (timing.unplaced_s - job.io - others).max(0.0);
        (job.size >= LONG_JOB && is_lone && !timing.is_cancelled)
            .then(|| job.size / (job.size + lost))
    };
    let mut speeds = Vec::from_iter(jobs.iter().filter_map(speed));
    speeds.sort_by(f64::total_cmp);
    if speeds.len() < FEW_JOBS { 1.0 } else { speeds[speeds.len() / 2] }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_jobs_that_had_a_core_to_themselves_count() {
        let jobs = |gap: f64| {
            let timing = Timing { response_s: 5.0, unplaced_s: 1.0, ..Timing::default() };
            let job = |index: u32| (Arrival::new(f64::from(index) * gap, 4.0), timing.clone());
            Vec::from_iter((0..20).map(job))
        };
        assert_eq!(
            [speed(&jobs(6.0), 1), speed(&jobs(4.0), 1), speed(&jobs(4.0), 3)],
            [0.8, 1.0, 0.8]
        );
    }
}
