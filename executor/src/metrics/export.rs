//! Handing figures to the `metrics` crate.

use metrics::{Label, counter, gauge};

use super::buckets::exported_buckets;
use super::histogram::Histogram;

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
        let mut count = 0;
        for (bound, more) in exported_buckets(histogram) {
            count += more;
            let end = if bound.is_finite() { &bound.to_string() } else { "+Inf" };
            self.with("le", end).counter(&format!("{name}_bucket"), count);
        }
        self.counter(&format!("{name}_count"), histogram.count());
        self.gauge(&format!("{name}_sum"), histogram.sum().as_secs_f64());
    }
}
