//! Estimates when requests reached their sockets, from when their jobs were spawned.
//!
//! Without preemption, a request that arrives during a long poll is not read until that poll ends.
//! A recording thus has no arrival during the poll and a burst after it, and its response times
//! leave out the wait. Spreading each such burst back over its poll restores both.

use quantime_model::Arrival;

/// In seconds. A shorter poll hides too little to matter.
pub const LONG_POLL: f64 = 250e-6;
/// A core that works through its sockets spawns the next job within this time.
pub const BURST_GAP: f64 = 200e-6;
/// The first may take longer by this share of the poll, since the system first lists every ready socket.
const LISTING_SHARE: f64 = 0.02;

/// Takes the jobs in order of arrival, each with its response time. A job's longest poll is taken to be its last.
pub fn as_sent(jobs: Vec<(Arrival, f64)>) -> Vec<Arrival> {
    let long = jobs.iter().filter(|(job, _)| job.longest_poll >= LONG_POLL);
    let mut polls =
        Vec::from_iter(long.map(|(job, response)| (job.time + response, job.longest_poll)));
    polls.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut jobs = Vec::from_iter(jobs.into_iter().map(|(job, _)| job));
    let mut rest = &mut jobs[..];
    for (end, length) in polls {
        let first = rest.partition_point(|job| job.time < end);
        let mut previous = end + LISTING_SHARE * length;
        let follows = |job: &&Arrival| {
            job.time - std::mem::replace(&mut previous, job.time) <= BURST_GAP
                && job.time - end <= length
        };
        let count = rest[first..].iter().take_while(follows).count();
        let burst;
        (burst, rest) = rest[first..].split_at_mut(count);
        let start = (end - length).max(0.0);
        for (place, job) in burst.iter_mut().enumerate() {
            job.time = start + (end - start) * (place as f64 + 0.5) / count as f64;
        }
    }
    jobs
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each job has its arrival, its only poll and its response time, in milliseconds.
    fn sent(jobs: &[[f64; 3]]) -> Vec<f64> {
        let job = |&[time, poll, response]: &[f64; 3]| {
            let mut job = Arrival::new(time / 1e3, poll / 1e3);
            job.longest_poll = job.size;
            (job, response / 1e3)
        };
        let sent = as_sent(jobs.iter().map(job).collect());
        sent.iter().map(|job| (job.time * 1e6).round() / 1e3).collect()
    }

    #[test]
    fn only_the_burst_after_a_long_poll_is_moved() {
        let jobs = [[0.0, 8.0, 8.0], [8.01, 0.01, 0.02], [8.02, 0.01, 0.02], [9.0, 0.01, 0.01]];
        assert_eq!(sent(&jobs), [0.0, 2.0, 6.0, 9.0]);
    }

    #[test]
    fn a_large_burst_may_start_later() {
        let jobs = [[0.0, 80.0, 80.0], [80.5, 0.01, 0.02], [80.51, 0.01, 0.02], [81.0, 0.01, 0.01]];
        assert_eq!(sent(&jobs), [0.0, 20.0, 60.0, 81.0]);
    }
}
