//! The series in which metrics go to a monitoring system, whichever crate takes them there.

use std::time::Duration;

use self::Value::{Counter, Gauge, TimeCounter, TimeGauge, Times};
use super::histogram::Histogram;
use super::snapshot::{ClassMetrics, Metrics};

/// A name, a help text and a value. An exporter adds `quantime_`, the unit and `_total` to the name.
pub(crate) type Series<'a> = (&'static str, &'static str, Value<'a>);

pub(crate) enum Value<'a> {
    Counter(u64),
    Gauge(u64),
    TimeCounter(Duration),
    TimeGauge(Duration),
    Times(&'a Histogram),
}

impl Metrics {
    /// The series of the executor as a whole.
    pub(crate) fn series(&self) -> [Series<'static>; 5] {
        let (helpers, stopped) = (self.helper_threads as u64, self.stopped_polls as u64);
        [
            (
                "service_overruns",
                "Polls of services that ran too long.",
                Counter(self.service_overruns),
            ),
            ("helper_threads", "Threads for polls that can be preempted.", Gauge(helpers)),
            ("stopped_polls", "Polls that are stopped or blocked.", Gauge(stopped)),
            (
                "lock_wait",
                "Time spent waiting for the locks of stopped polls.",
                TimeCounter(self.lock_wait),
            ),
            ("unrecorded_jobs", "Jobs that the recorder left out.", Counter(self.unrecorded)),
        ]
    }
}

impl ClassMetrics {
    pub(crate) fn series(&self) -> impl Iterator<Item = Series<'_>> {
        let always = [
            ("response", "Time from the spawn of a job to its end.", Times(&self.response)),
            ("size", "CPU time that a finished job used.", Times(&self.size)),
            (
                "waiting",
                "Time for which a finished job was ready but not running.",
                Times(&self.waiting),
            ),
            ("queue_length", "Jobs that have arrived and not ended.", Gauge(self.queue_length)),
            ("jobs_finished", "Jobs that returned or panicked.", Counter(self.finished)),
            ("jobs_cancelled", "Jobs that were aborted or dropped.", Counter(self.cancelled)),
            ("jobs_rejected", "Jobs that were refused for any reason.", Counter(self.rejected)),
            (
                "jobs_rejected_full",
                "Jobs that were refused because a limit was reached.",
                Counter(self.rejected_full),
            ),
            (
                "jobs_rejected_overloaded",
                "Jobs that were refused to keep a latency target.",
                Counter(self.rejected_overloaded),
            ),
            (
                "jobs_dropped",
                "Cancelled jobs that could no longer finish in time.",
                Counter(self.dropped),
            ),
            ("switches", "Times that a job resumed after another had run.", Counter(self.switches)),
            ("overruns", "Long polls that could not be preempted.", Counter(self.overruns)),
            ("blocked", "Time that jobs spent in blocking calls.", TimeCounter(self.blocked)),
            ("cpu", "CPU time of all jobs, ended or not.", TimeCounter(self.cpu)),
        ];
        let with_a_target = self.predicted_wait.map(|wait| {
            ("predicted_wait", "Time for which a job that came now would wait.", TimeGauge(wait))
        });
        always.into_iter().chain(with_a_target)
    }
}

/// The upper ends of a histogram's few, wide buckets, in seconds. Each is a series for every class and histogram.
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
