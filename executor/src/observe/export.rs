//! Handing a snapshot to the `metrics` crate.

use std::time::Duration;

use metrics::{Label, counter, gauge};

use super::{ClassMetrics, Histogram, Metrics};

/// The upper ends of the exported buckets, in seconds.
const BOUNDS: [f64; 21] = [
    1e-5, 2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0,
    2.0, 5.0, 10.0, 20.0, 60.0,
];

impl Metrics {
    /// Sets these figures in the recorder of the [`metrics`] crate. It needs the feature `metrics`.
    ///
    /// Call it before each scrape, or on a timer. Names start with `quantime_`, and have the label
    /// `class` besides `labels`, which tell executors apart.
    ///
    /// A histogram goes out as Prometheus would hold it, in series that end in `_bucket`, `_count`
    /// and `_sum`. So the cost depends on the number of classes, and not on the number of jobs.
    pub fn publish(&self, labels: &[(&'static str, &str)]) {
        let labels = Vec::from_iter(labels.iter().map(|&(key, value)| label(key, value)));
        let count = |name: &'static str, value: u64| counter!(name, labels.iter()).absolute(value);
        count("quantime_service_overruns_total", self.service_overruns);
        count("quantime_unrecorded_jobs_total", self.unrecorded);
        for class in &self.classes {
            class.publish(&[&labels[..], &[label("class", &class.name)]].concat());
        }
    }
}

/// The Prometheus exporter takes a backslash for an escape, and would merge names that differ by one.
fn label(key: &'static str, value: &str) -> Label {
    Label::new(key, value.replace('\\', r"\\"))
}

impl ClassMetrics {
    fn publish(&self, labels: &[Label]) {
        for (name, value) in [
            ("quantime_jobs_finished_total", self.finished),
            ("quantime_jobs_cancelled_total", self.cancelled),
            ("quantime_jobs_rejected_total", self.rejected),
            ("quantime_switches_total", self.switches),
            ("quantime_overruns_total", self.overruns),
        ] {
            counter!(name, labels.iter()).absolute(value);
        }
        // The crate's counters are whole numbers, so times are gauges.
        for (name, value) in [
            ("quantime_queue_length", self.queue_length as f64),
            ("quantime_cpu_seconds_total", self.cpu.as_secs_f64()),
            ("quantime_blocked_seconds_total", self.blocked.as_secs_f64()),
            ("quantime_utilisation", self.utilisation),
        ] {
            gauge!(name, labels.iter()).set(value);
        }
        self.waiting.publish("quantime_waiting_seconds", labels);
        self.size.publish("quantime_size_seconds", labels);
        self.response.publish("quantime_response_seconds", labels);
    }
}

impl Histogram {
    fn publish(&self, name: &str, labels: &[Label]) {
        let bucket = |end: String, count: u64| {
            let labels = [labels, &[Label::new("le", end)]].concat();
            counter!(format!("{name}_bucket"), labels).absolute(count);
        };
        let (mut buckets, mut count) = (self.buckets().peekable(), 0);
        for bound in BOUNDS {
            let is_within = |(time, _): &(Duration, u64)| time.as_secs_f64() <= bound;
            while let Some((_, more)) = buckets.next_if(is_within) {
                count += more;
            }
            bucket(bound.to_string(), count);
        }
        bucket("+Inf".to_owned(), self.count());
        counter!(format!("{name}_count"), labels.iter()).absolute(self.count());
        gauge!(format!("{name}_sum"), labels.iter()).set(self.sum());
    }
}
