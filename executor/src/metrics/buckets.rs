//! The few, wide buckets in which a histogram goes to a monitoring system.

use std::time::Duration;

use super::histogram::Histogram;

/// The upper ends of the buckets, in seconds. Each is a series for every class and histogram.
const BOUNDS: [f64; 21] = [
    1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0,
    2.0, 5.0, 10.0, 20.0, 60.0,
];

/// Returns each bucket's upper end in seconds, and the number of times in that bucket alone. The
/// last end is infinite.
pub(crate) fn exported_buckets(histogram: &Histogram) -> Vec<(f64, u64)> {
    let mut narrow = histogram.buckets().peekable();
    let gather = |bound: f64| {
        let is_within = |(time, _): &(Duration, u64)| time.as_secs_f64() <= bound;
        let within = std::iter::from_fn(|| narrow.next_if(is_within));
        (bound, within.map(|(_, count)| count).sum())
    };
    BOUNDS.into_iter().chain([f64::INFINITY]).map(gather).collect()
}
