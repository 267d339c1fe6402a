//! Handing figures to the `metrics` crate.

use metrics::{Label, counter, gauge};

use super::series::{Series, Value, exported_buckets};
use super::snapshot::Metrics;

impl Metrics {
    /// Sets these figures in the recorder of the [`metrics`] crate. It needs the feature `metrics`.
    ///
    /// If Prometheus reads your metrics, prefer `prometheus::MetricsCollector`, whose histograms are real ones.
    ///
    /// Call it before each scrape, or on a timer. Names start with `quantime_`, and have the label
    /// `class` besides `labels`, which tell executors apart.
    ///
    /// A histogram goes out as Prometheus would hold it, in series that end in `_bucket`, `_count`
    /// and `_sum`. So the cost depends on the number of classes, and not on the number of jobs.
    pub fn publish(&self, labels: &[(&'static str, &str)]) {
        let labels = Vec::from_iter(labels.iter().map(|&(key, value)| label(key, value)));
        self.series().into_iter().for_each(|series| set(series, &labels));
        for class in &self.classes {
            let labels = [&labels[..], &[label("class", &class.name)]].concat();
            class.series().for_each(|series| set(series, &labels));
            gauge!("quantime_utilisation", labels).set(class.utilisation);
        }
    }
}

/// The Prometheus exporter takes a backslash for an escape, and would merge names that differ by one.
fn label(key: &'static str, value: &str) -> Label {
    Label::new(key, value.replace('\\', r"\\"))
}

fn set((name, _, value): Series<'_>, labels: &[Label]) {
    let name = |suffix| format!("quantime_{name}{suffix}");
    match value {
        Value::Counter(count) => counter!(name("_total"), labels.iter()).absolute(count),
        Value::Gauge(count) => gauge!(name(""), labels.iter()).set(count as f64),
        // The crate's counters are whole numbers, so times are gauges.
        Value::TimeCounter(time) => gauge!(name("_seconds_total"), labels.iter()).set(time),
        Value::TimeGauge(time) => gauge!(name("_seconds"), labels.iter()).set(time),
        Value::Times(times) => {
            let mut count = 0;
            for (bound, more) in exported_buckets(times) {
                count += more;
                let end = if bound.is_finite() { &bound.to_string() } else { "+Inf" };
                let labels = [labels, &[label("le", end)]].concat();
                counter!(name("_seconds_bucket"), labels).absolute(count);
            }
            counter!(name("_seconds_count"), labels.iter()).absolute(count);
            gauge!(name("_seconds_sum"), labels.iter()).set(times.sum());
        }
    }
}
