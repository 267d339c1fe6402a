//! Metrics for Prometheus, through the [`prometheus_client`] crate. It needs the feature `prometheus`.
//!
//! ```
//! use prometheus_client::encoding::prometheus_text::encode;
//! use prometheus_client::registry::Registry;
//! use quantime::prometheus::MetricsCollector;
//! use quantime::{Executor, Job};
//!
//! let executor = Executor::builder().enable_metrics().build()?;
//! let mut registry = Registry::default();
//! registry.register_collector(Box::new(MetricsCollector::new(executor.handle())));
//!
//! executor.block_on(async { Job::new().class("ping").spawn(async {}).await })?;
//!
//! let mut text = String::new();
//! encode(&mut text, &registry)?;
//! assert!(text.contains("# TYPE quantime_response_seconds histogram"));
//! assert!(text.contains(r#"quantime_response_seconds_count{class="ping"} 1"#));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Unit;

use crate::handle::Handle;
use crate::metrics::{Value, exported_buckets};

/// Reads [`Handle::metrics`] at each scrape, without waiting for the executor.
///
/// Names start with `quantime_`. Each class has at most 84 series, with the label `class`.
#[derive(Clone, Debug)]
pub struct MetricsCollector {
    /// Each executor, with the value of its label `executor`.
    executors: Vec<(Option<String>, Handle)>,
}

impl MetricsCollector {
    /// Creates a collector for one executor.
    ///
    /// # Panics
    ///
    /// If the executor was built without [`Builder::enable_metrics`](crate::Builder::enable_metrics).
    #[track_caller]
    pub fn new(executor: Handle) -> Self {
        assert_keeps_metrics(&executor);
        Self { executors: vec![(None, executor)] }
    }

    /// Creates a collector for several executors, whose names go in the label `executor`.
    ///
    /// Use it in place of two collectors in one registry, which would describe each metric twice.
    ///
    /// # Panics
    ///
    /// If two have the same name, or one was built without
    /// [`Builder::enable_metrics`](crate::Builder::enable_metrics).
    #[track_caller]
    pub fn named(executors: impl IntoIterator<Item = (impl Into<String>, Handle)>) -> Self {
        let mut named = Vec::<(Option<String>, Handle)>::new();
        for (name, executor) in executors {
            assert_keeps_metrics(&executor);
            let name = name.into();
            let is_taken = named.iter().any(|(other, _)| other.as_ref() == Some(&name));
            assert!(!is_taken, "two executors are named {name:?}: give each its own name");
            named.push((Some(name), executor));
        }
        Self { executors: named }
    }
}

#[track_caller]
fn assert_keeps_metrics(executor: &Handle) {
    assert!(
        executor.metrics().is_some(),
        "the executor keeps no metrics: build it with `Builder::enable_metrics`"
    );
}

impl Collector for MetricsCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let snapshots = Vec::from_iter(self.executors.iter().filter_map(|(name, executor)| {
            Some((name, executor.cores() as u64, executor.metrics()?))
        }));
        // A metric is described once, and the series of every executor and class follow.
        let mut families = BTreeMap::<_, Vec<_>>::new();
        let mut add = |(name, help, value), labels: &[_]| {
            families.entry((name, help)).or_default().push((labels.to_vec(), value));
        };
        for (name, cores, metrics) in &snapshots {
            let labels = Vec::from_iter(name.as_deref().map(|name| ("executor", name)));
            add(("cores", "Cores that the executor runs on.", Value::Gauge(*cores)), &labels);
            metrics.series().into_iter().for_each(|series| add(series, &labels));
            for class in &metrics.classes {
                let labels = [&labels[..], &[("class", &class.name)]].concat();
                class.series().for_each(|series| add(series, &labels));
            }
        }
        for ((name, help), series) in families {
            let (name, (kind, unit)) = (format!("quantime_{name}"), series[0].1.type_and_unit());
            // The encoder adds the unit and `_total` to the name.
            let mut family = encoder.encode_descriptor(&name, help, unit.as_ref(), kind)?;
            for (labels, value) in &series {
                value.encode(family.encode_family(labels)?)?;
            }
        }
        Ok(())
    }
}

impl Value<'_> {
    fn type_and_unit(&self) -> (MetricType, Option<Unit>) {
        match self {
            Self::Counter(_) => (MetricType::Counter, None),
            Self::Gauge(_) => (MetricType::Gauge, None),
            Self::TimeCounter(_) => (MetricType::Counter, Some(Unit::Seconds)),
            Self::TimeGauge(_) => (MetricType::Gauge, Some(Unit::Seconds)),
            Self::Times(_) => (MetricType::Histogram, Some(Unit::Seconds)),
        }
    }

    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        match self {
            Self::Counter(count) => encoder.encode_counter::<NoLabelSet, _, f64>(count, None),
            Self::Gauge(count) => encoder.encode_gauge(count),
            Self::TimeCounter(time) => {
                encoder.encode_counter::<NoLabelSet, _, f64>(&time.as_secs_f64(), None)
            }
            Self::TimeGauge(time) => encoder.encode_gauge(&time.as_secs_f64()),
            Self::Times(times) => encoder.encode_histogram::<NoLabelSet>(
                times.sum().as_secs_f64(),
                times.count(),
                &exported_buckets(times),
                None,
            ),
        }
    }
}
