//! Estimates how long the requests of an observed recording waited for one of tokio's workers.
//!
//! A job is first seen when a worker starts it. One that starts just as the first worker comes free
//! had been waiting, since some time after the last worker became busy. Likewise, a wait for I/O seems
//! to last until a worker polls the job again.

use std::collections::BTreeMap;

use quantime_model::Arrival;

use super::unread::{BURST_GAP, LONG_POLL};
use crate::trace::Timing;

/// Recorded times are rounded to this many seconds.
const ROUNDING: f64 = 1e-9;
/// A worker gets through the wakes that a long poll has held up within this many seconds.
const CATCHING_UP: f64 = 1e-3;

/// For each stretch of a job, the start and the end of its longest poll on a worker, which is taken to be its last.
fn polls((job, timing): &(Arrival, Timing)) -> Vec<(f64, f64)> {
    let mut stretches = Vec::from_iter(timing.waits.iter().map(|wait| (wait.stretch, wait.length)));
    let last = job.size - stretches.iter().map(|(cpu, _)| cpu).sum::<f64>();
    stretches.push((last.max(0.0), 0.0));
    // Polls take longer than their CPU time when the kernel runs other threads.
    let pace = if job.size > 0.0 { 1.0 + timing.unplaced_s / job.size } else { 1.0 };
    let mut now = job.time;
    let poll = |(cpu, wait): (f64, f64)| {
        let length = job.longest_poll.min(cpu * (1.0 - timing.offloaded));
        let end = (now + cpu * pace).min(job.time + timing.response_s);
        now = end + wait;
        ((end - length).max(job.time), end)
    };
    stretches.into_iter().map(poll).collect()
}

/// Takes the time for which a job was ready out of its waits. `polls` are those of each job.
///
/// Even one long poll can keep tokio from seeing I/O. So a wait that ends just after one is taken to
/// have been as long as is usual for its route, or to have ended as that poll began, if that is later.
fn shorten_waits(jobs: &mut [(Arrival, Timing)], polls: &[Vec<(f64, f64)>]) {
    let mut long =
        Vec::from_iter(polls.iter().flatten().filter(|(start, end)| end - start >= LONG_POLL));
    long.sort_by(|a, b| a.1.total_cmp(&b.1));
    let (mut usual, mut held_up) = (BTreeMap::<usize, Vec<f64>>::new(), Vec::new());
    for ((job, timing), polls) in jobs.iter_mut().zip(polls) {
        for (place, (wait, &(_, began))) in timing.waits.iter_mut().zip(polls).enumerate() {
            let end = began + wait.length;
            match long[..long.partition_point(|poll| poll.1 <= end + BURST_GAP)].last() {
                // A job that has not been polled can wait only for a worker.
                _ if place == 0 && wait.stretch == 0.0 => wait.length = 0.0,
                Some(poll) if poll.1 > began && end - poll.1 < CATCHING_UP => {
                    held_up.push((job.class, poll.0 - began, wait));
                }
                _ if wait.length >= LONG_POLL => {
                    usual.entry(job.class).or_default().push(wait.length)
                }
                _ => {}
            }
        }
    }
    usual.values_mut().for_each(|lengths| lengths.sort_by(f64::total_cmp));
    for (class, least, wait) in held_up {
        let median = usual.get(&class).map_or(0.0, |lengths| lengths[lengths.len() / 2]);
        wait.length = wait.length.min(median.max(least));
    }
}

/// Moves arrivals back, in their order, and adds that time to the response times. It shortens waits likewise.
pub fn restore_waits(jobs: &mut [(Arrival, Timing)], workers: usize) {
    let polls = Vec::from_iter(jobs.iter().map(polls));
    shorten_waits(jobs, &polls);
    let (mut starts, mut ends): (Vec<f64>, Vec<f64>) = polls.into_iter().flatten().unzip();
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
            let unplaced_s = response_s - job.size;
            (job, Timing { longest_poll_s, response_s, unplaced_s, offloaded, ..Timing::default() })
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
