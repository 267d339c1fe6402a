//! Estimates when requests reached their sockets, from when their jobs were spawned.
//!
//! Without preemption, a request that arrives during a long poll is not read until that poll ends.
//! A recording thus has no arrival during the poll and a burst after it, and its response times
//! leave out the wait. Spreading each such burst back over its poll restores both.

use quantime_model::Arrival;

/// In seconds. A shorter poll hides too little to matter.
const LONG_POLL: f64 = 250e-6;
/// A core that works through its sockets spawns the next job within this time.
const BURST_GAP: f64 = 200e-6;

/// Takes the jobs in order of arrival, each with its response time. A job's longest poll is taken to be its last.
pub fn as_sent(mut jobs: Vec<(Arrival, f64)>) -> Vec<Arrival> {
    let long = jobs.iter().enumerate().filter(|(_, (job, _))| job.longest_poll >= LONG_POLL);
    let mut polls =
        Vec::from_iter(long.map(|(index, (job, response))| (index, job.time + response)));
    polls.sort_by(|a, b| a.1.total_cmp(&b.1));

    // Each has the indices of its jobs, and the times between which they were sent.
    let mut bursts = Vec::<(std::ops::Range<usize>, f64, f64)>::new();
    for (owner, end) in polls {
        let Arrival { time: spawned, longest_poll, .. } = jobs[owner].0;
        let taken = bursts.last().map_or(0, |(burst, ..)| burst.end);
        let first = jobs.partition_point(|(job, _)| job.time < end).max(taken);
        let mut previous = end;
        let follows = |(job, _): &&(Arrival, f64)| {
            job.time - std::mem::replace(&mut previous, job.time) <= BURST_GAP
                && job.time - end <= longest_poll
        };
        let after = first + jobs[first..].iter().take_while(follows).count();
        let start = end - longest_poll;
        match bursts.last_mut() {
            // A job that is polled as soon as it is spawned cuts its burst in two.
            Some((burst, _, until))
                if burst.contains(&owner) && owner + 1 == first && start - spawned <= BURST_GAP =>
            {
                burst.end = after;
                *until = end;
            }
            _ if after > first => bursts.push((first..after, start.max(0.0), end)),
            _ => {}
        }
    }
    for (burst, from, until) in bursts {
        let gap = (until - from) / burst.len() as f64;
        for (place, (job, _)) in jobs[burst].iter_mut().enumerate() {
            job.time = job.time.min(from + gap * (place as f64 + 0.5));
        }
    }
    jobs.into_iter().map(|(job, _)| job).collect()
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
    fn a_burst_that_a_second_poll_cuts_is_spread_over_both() {
        let jobs = [[0.0, 9.0, 9.0], [9.01, 2.99, 2.99], [12.01, 0.01, 0.02], [12.02, 0.01, 0.02]];
        assert_eq!(sent(&jobs), [0.0, 2.0, 6.0, 10.0]);
    }
}
