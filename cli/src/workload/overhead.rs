//! Estimates the core's time that a request takes outside its job, such as for HTTP and hand-overs.
//!
//! While any job is ready, a core does not sleep. So whatever part of such a busy period its jobs'
//! sizes do not account for was spent on something else.

use quantime_model::Arrival;

/// Fewer requests than this give no estimate.
const FEW_REQUESTS: usize = 100;

/// Takes the jobs of one core in order of arrival, each with its response time. It gives seconds.
pub fn per_request(jobs: &[(Arrival, f64)]) -> Option<f64> {
    let (mut lost, mut requests) = (0.0, 0);
    let mut rest = jobs;
    while let Some((first, _)) = rest.first() {
        let (mut end, mut count) = (first.time, 0);
        while let Some((job, response)) = rest.get(count).filter(|(job, _)| job.time <= end) {
            end = end.max(job.time + response);
            count += 1;
        }
        let (period, later) = rest.split_at(count);
        rest = later;
        // The first request was read before the period began, and the core may sleep while a job waits for I/O.
        if count > 1 && period.iter().all(|(job, _)| job.io == 0.0) {
            lost += end - first.time - period.iter().map(|(job, _)| job.size).sum::<f64>();
            requests += count - 1;
        }
    }
    (requests >= FEW_REQUESTS).then(|| lost / requests as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pairs of jobs that need 3 s and keep the core for 3.5 s. Every other pair waits for I/O too.
    fn pairs(count: u32) -> Vec<(Arrival, f64)> {
        let pair = |pair: u32| {
            let (start, io) = (f64::from(pair) * 10.0, f64::from(pair % 2));
            let mut long = Arrival::new(start, 2.0);
            long.io = io;
            [(long, 3.5 + io), (Arrival::new(start + 1.0, 1.0), 1.0)]
        };
        (0..count).flat_map(pair).collect()
    }

    #[test]
    fn only_periods_with_no_wait_for_io_count() {
        assert_eq!(per_request(&pairs(200)), Some(0.5));
        assert_eq!(per_request(&pairs(198)), None);
    }
}
