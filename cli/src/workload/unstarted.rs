//! Estimates how long the requests of an observed recording waited for one of tokio's workers.
//!
//! A job is first seen when a worker starts it. One that starts just as the first worker comes free
//! had been waiting, since some time after the last worker became busy.

use quantime_model::Arrival;

use super::unread::BURST_GAP;
use crate::trace::Timing;

/// Recorded times are rounded to this many seconds.
const ROUNDING: f64 = 1e-9;

/// Moves arrivals back, in their order, and adds the waits to the response times.
///
/// A job's longest poll on a worker is taken to be its last.
pub fn restore_waits(jobs: &mut [(Arrival, Timing)], workers: usize) {
    let poll = |(job, timing): &(Arrival, Timing)| {
        let length = job.longest_poll.min(job.size * (1.0 - timing.offloaded));
        (job.time + (timing.response_s - length).max(0.0), job.time + timing.response_s)
    };
    let (mut starts, mut ends): (Vec<f64>, Vec<f64>) = jobs.iter().map(poll).unzip();
    starts.sort_by(f64::total_cmp);
    ends.sort_by(f64::total_cmp);
    let before = |times: &[f64], time: f64| times.partition_point(|&other| other < time);
    let has_waited = |time: f64| {
        let busy_at = |then: f64| before(&starts, time).saturating_sub(before(&ends, then));
        busy_at(time - BURST_GAP) >= workers && busy_at(time + ROUNDING) < workers
    };

    // Each queue follows a job that did not wait.
    for jobs in jobs.chunk_by_mut(|_, (job, _)| has_waited(job.time)) {
        let [(ahead, _), queue @ ..] = jobs else { continue };
        let Some((first, _)) = queue.first() else { continue };
        let busy_since = starts[before(&starts, first.time) - 1].max(ahead.time);
        let mut latest = f64::INFINITY;
        for (place, (job, timing)) in queue.iter_mut().enumerate().rev() {
            // The last of n random arrivals is expected n/(n + 1) of the way through their time.
            let share = (place + 1) as f64 / (place + 2) as f64;
            latest = busy_since + (latest.min(job.time) - busy_since) * share;
            timing.response_s += job.time - latest;
            job.time = latest;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each job has its arrival, its only poll and its response time, in milliseconds.
    fn arrivals(jobs: &[[f64; 3]], workers: usize, offloaded: f64) -> Vec<f64> {
        let job = |times: &[f64; 3]| {
            let [time, longest_poll_s, response_s] = times.map(|millis| millis / 1e3);
            let mut job = Arrival::new(time, longest_poll_s);
            job.longest_poll = job.size;
            (job, Timing { longest_poll_s, response_s, io_s: 0.0, offloaded, is_cancelled: false })
        };
        let mut jobs = Vec::from_iter(jobs.iter().map(job));
        restore_waits(&mut jobs, workers);
        jobs.iter().map(|(job, _)| (job.time * 1e6).round() / 1e3).collect()
    }

    #[test]
    fn jobs_wait_only_while_every_worker_is_busy() {
        let jobs = [[0.0, 8.0, 8.0], [8.0, 1.0, 1.0], [9.0, 1.0, 1.0], [12.0, 1.0, 1.0]];
        assert_eq!(arrivals(&jobs, 1, 0.0), [0.0, 3.0, 6.0, 12.0]);
        assert_eq!(arrivals(&jobs, 2, 0.0), [0.0, 8.0, 9.0, 12.0]);
        assert_eq!(arrivals(&jobs, 1, 1.0), [0.0, 8.0, 9.0, 12.0]);
        let jobs = [[0.0, 20.0, 20.0], [2.0, 8.0, 8.0], [10.0, 1.0, 1.0]];
        assert_eq!(arrivals(&jobs, 2, 0.0), [0.0, 2.0, 6.0]);
    }

    #[test]
    fn a_wait_that_was_measured_is_not_counted_twice() {
        assert_eq!(arrivals(&[[0.0, 8.0, 8.0], [3.0, 1.0, 6.0]], 1, 0.0), [0.0, 3.0]);
    }
}
