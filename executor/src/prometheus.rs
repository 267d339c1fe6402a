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
//!
//! Prefer this to `Metrics::publish` if Prometheus reads your metrics. `publish` can give a
//! histogram only as loose counters and gauges.

use std::fmt;
use std::time::Duration;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Unit;

use crate::handle::Handle;
use crate::metrics::{ClassMetrics, Histogram, Metrics, exported_buckets};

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
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let snapshots = Vec::from_iter(self.executors.iter().filter_map(|(name, executor)| {
            let labels = Vec::from_iter(name.as_deref().map(|name| ("executor", name)));
            Some(Snapshot { labels, cores: executor.cores(), metrics: executor.metrics()? })
        }));
        let mut scrape = Scrape { encoder, snapshots: &snapshots };
        scrape.executors()?;
        scrape.classes()
    }
}

type Labels<'a> = Vec<(&'static str, &'a str)>;

/// One executor at the time of a scrape.
struct Snapshot<'a> {
    labels: Labels<'a>,
    cores: usize,
    metrics: Metrics,
}

/// Writes metrics one after another, each with the series of every executor.
struct Scrape<'a, 'e> {
    encoder: DescriptorEncoder<'e>,
    snapshots: &'a [Snapshot<'a>],
}

impl<'a> Scrape<'a, '_> {
    fn executors(&mut self) -> fmt::Result {
        self.by_executor("cores", "Cores that the executor runs on.", |executor| {
            Value::Gauge(executor.cores as u64)
        })?;
        self.by_executor("service_overruns", "Polls of services that ran too long.", |executor| {
            Value::Counter(executor.metrics.service_overruns)
        })?;
        self.by_executor(
            "helper_threads",
            "Threads for polls that can be preempted.",
            |executor| Value::Gauge(executor.metrics.helper_threads as u64),
        )?;
        self.by_executor("stopped_polls", "Polls that are stopped or blocked.", |executor| {
            Value::Gauge(executor.metrics.stopped_polls as u64)
        })?;
        self.by_executor(
            "lock_wait",
            "Time spent waiting for the locks of stopped polls.",
            |executor| Value::TimeCounter(executor.metrics.lock_wait),
        )?;
        self.by_executor("unrecorded_jobs", "Jobs that the recorder left out.", |executor| {
            Value::Counter(executor.metrics.unrecorded)
        })
    }

    fn classes(&mut self) -> fmt::Result {
        for (name, help, read) in CLASS_METRICS {
            let series = self.snapshots.iter().flat_map(|executor| {
                executor.metrics.classes.iter().filter_map(|class| {
                    let labels = [&executor.labels[..], &[("class", &class.name)]].concat();
                    Some((labels, read(class)?))
                })
            });
            self.metric(name, help, series)?;
        }
        Ok(())
    }

    fn by_executor(
        &mut self,
        name: &str,
        help: &str,
        read: fn(&Snapshot) -> Value<'static>,
    ) -> fmt::Result {
        let series =
            self.snapshots.iter().map(|executor| (executor.labels.clone(), read(executor)));
        self.metric(name, help, series)
    }

    /// Writes one metric, unless it has no series. The encoder adds the unit and `_total` to `name`.
    fn metric(
        &mut self,
        name: &str,
        help: &str,
        series: impl Iterator<Item = (Labels<'a>, Value<'a>)>,
    ) -> fmt::Result {
        let mut series = series.peekable();
        let Some((_, first)) = series.peek() else { return Ok(()) };
        let (metric_type, unit) = first.type_and_unit();
        let name = format!("quantime_{name}");
        let mut metric = self.encoder.encode_descriptor(&name, help, unit.as_ref(), metric_type)?;
        series.try_for_each(|(labels, value)| value.encode(metric.encode_family(&labels)?))
    }
}

type ReadClass = fn(&ClassMetrics) -> Option<Value<'_>>;

/// The name and the help text of each metric of a class. The names are those of `Metrics::publish`.
const CLASS_METRICS: [(&str, &str, ReadClass); 15] = [
    ("response", "Time from the spawn of a job to its end.", |class| {
        Some(Value::Histogram(&class.response))
    }),
    ("size", "CPU time that a finished job used.", |class| Some(Value::Histogram(&class.size))),
    ("waiting", "Time for which a finished job was ready but not running.", |class| {
        Some(Value::Histogram(&class.waiting))
    }),
    ("queue_length", "Jobs that have arrived and not ended.", |class| {
        Some(Value::Gauge(class.queue_length))
    }),
    ("jobs_finished", "Jobs that returned or panicked.", |class| {
        Some(Value::Counter(class.finished))
    }),
    ("jobs_cancelled", "Jobs that were aborted or dropped.", |class| {
        Some(Value::Counter(class.cancelled))
    }),
    ("jobs_rejected", "Jobs that were refused for any reason.", |class| {
        Some(Value::Counter(class.rejected))
    }),
    ("jobs_rejected_full", "Jobs that were refused because a limit was reached.", |class| {
        Some(Value::Counter(class.rejected_full))
    }),
    ("jobs_rejected_overloaded", "Jobs that were refused to keep a latency target.", |class| {
        Some(Value::Counter(class.rejected_overloaded))
    }),
    ("jobs_dropped", "Cancelled jobs that could no longer finish in time.", |class| {
        Some(Value::Counter(class.dropped))
    }),
    ("predicted_wait", "Time for which a job that came now would wait.", |class| {
        class.predicted_wait.map(Value::TimeGauge)
    }),
    ("switches", "Times that a job resumed after another had run.", |class| {
        Some(Value::Counter(class.switches))
    }),
    ("overruns", "Polls that ran too long without a checkpoint.", |class| {
        Some(Value::Counter(class.overruns))
    }),
    ("blocked", "Time that jobs spent in blocking calls.", |class| {
        Some(Value::TimeCounter(class.blocked))
    }),
    ("cpu", "CPU time of all jobs, ended or not.", |class| Some(Value::TimeCounter(class.cpu))),
];

enum Value<'a> {
    Counter(u64),
    Gauge(u64),
    TimeCounter(Duration),
    TimeGauge(Duration),
    Histogram(&'a Histogram),
}

impl Value<'_> {
    fn type_and_unit(&self) -> (MetricType, Option<Unit>) {
        match self {
            Self::Counter(_) => (MetricType::Counter, None),
            Self::Gauge(_) => (MetricType::Gauge, None),
            Self::TimeCounter(_) => (MetricType::Counter, Some(Unit::Seconds)),
            Self::TimeGauge(_) => (MetricType::Gauge, Some(Unit::Seconds)),
            Self::Histogram(_) => (MetricType::Histogram, Some(Unit::Seconds)),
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
            Self::Histogram(times) => encoder.encode_histogram::<NoLabelSet>(
                times.sum().as_secs_f64(),
                times.count(),
                &exported_buckets(times),
                None,
            ),
        }
    }
}
