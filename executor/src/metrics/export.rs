//! Handing figures to the `metrics` crate.

use std::time::Duration;

use metrics::{Label, counter, gauge};

use super::histogram::Histogram;

/// The upper ends of the exported buckets, in seconds.
const BOUNDS: [f64; 21] = [
    1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0,
    2.0, 5.0, 10.0, 20.0, 60.0,
];

/// Sets series that share some labels.
pub(super) struct Series(Vec<Label>);

/// The Prometheus exporter takes a backslash for an escape, and would merge names that differ by one.
fn label(key: &'static str, value: &str) -> Label {
    Label::new(key, value.replace('\\', r"\\"))
}

impl Series {
    pub(super) fn new(labels: &[(&'static str, &str)]) -> Self {
        Self(labels.iter().map(|&(key, value)| label(key, value)).collect())
    }

    pub(super) fn with(&self, key: &'static str, value: &str) -> Self {
        Self([&self.0[..], &[label(key, value)]].concat())
    }

    pub(super) fn counter(&self, name: &str, value: u64) {
        counter!(name.to_owned(), self.0.iter()).absolute(value);
    }

    pub(super) fn gauge(&self, name: &str, value: f64) {
        gauge!(name.to_owned(), self.0.iter()).set(value);
    }

    pub(super) fn histogram(&self, name: &str, histogram: &Histogram) {
        let bucket =
            |end: &str, count: u64| self.with("le", end).counter(&format!("{name}_bucket"), count);
        let (mut buckets, mut count) = (histogram.buckets().peekable(), 0);
        for bound in BOUNDS {
            let is_within = |(time, _): &(Duration, u64)| time.as_secs_f64() <= bound;
            while let Some((_, more)) = buckets.next_if(is_within) {
                count += more;
            }
            bucket(&bound.to_string(), count);
        }
        bucket("+Inf", histogram.count());
        self.counter(&format!("{name}_count"), histogram.count());
        self.gauge(&format!("{name}_sum"), histogram.sum().as_secs_f64());
    }
}
