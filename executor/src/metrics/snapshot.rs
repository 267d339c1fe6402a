//! Metrics as users read them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::histogram::Histogram;
use super::registry::{Counters, Registry};

/// What an executor has done since it was built. See [`Handle::metrics`](crate::Handle::metrics).
///
/// It is read while the executor runs, so two figures may be a job apart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metrics {
    /// The time since the executor was built.
    pub uptime: Duration,
    /// In order of name. After the first 256 names on a core, the rest share the class `overflow`,
    /// unless they were [declared](crate::Builder::class).
    pub classes: Vec<ClassMetrics>,
    /// Polls of services that [overran](crate::Builder::on_overrun).
    pub service_overruns: u64,
    /// Jobs for which the [`Recorder`](crate::Recorder) had no room.
    pub unrecorded: u64,
    /// The threads that it has started for polls that can be preempted.
    pub helper_threads: usize,
    /// The polls that are stopped or blocked at this moment, each of which keeps a thread.
    pub stopped_polls: usize,
    /// The time for which its cores have waited for locks that stopped polls may have held.
    pub lock_wait: Duration,
}

/// The figures of one class of jobs. The histograms hold those that finished.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ClassMetrics {
    /// The class's name.
    pub name: String,
    /// Jobs that have arrived and not ended, whether they wait, run or are blocked.
    ///
    /// In a pool, a job that is changing cores may count on both or on neither, until each has
    /// ended the poll that it is in.
    pub queue_length: u64,
    /// Jobs that returned or panicked.
    pub finished: u64,
    /// Jobs that were aborted or dropped.
    pub cancelled: u64,
    /// Submits that were refused.
    pub rejected: u64,
    /// Those of them that found a limit reached.
    pub rejected_full: u64,
    /// Those of them that would have missed a latency target. The rest came during a shutdown.
    pub rejected_overloaded: u64,
    /// The cancelled jobs that were dropped because they could no longer meet a deadline or a latency target.
    pub dropped: u64,
    /// Its [`predicted_wait`](crate::Handle::predicted_wait), if there is a latency target.
    pub predicted_wait: Option<Duration>,
    /// Times that a job resumed after another had run.
    pub switches: u64,
    /// Polls that [overran](crate::Builder::on_overrun).
    pub overruns: u64,
    /// The CPU time of all its jobs, ended or not.
    pub cpu: Duration,
    /// The time for which its jobs were in blocking calls. It is measured on Linux only.
    pub blocked: Duration,
    /// The CPU time as a share of the uptime of all cores.
    pub utilisation: f64,
    /// Time spent ready to run without running, or held back by `max_started`.
    pub waiting: Histogram,
    /// CPU time.
    pub size: Histogram,
    /// Time from the spawn to the end.
    pub response: Histogram,
}

impl Metrics {
    /// The class of this name, once it has had a job or a refusal.
    pub fn class(&self, name: &str) -> Option<&ClassMetrics> {
        self.classes.iter().find(|class| class.name == name)
    }

    /// The share of the uptime of all cores for which some job ran.
    pub fn utilisation(&self) -> f64 {
        self.classes.iter().fold(0.0, |sum, class| sum + class.utilisation)
    }
}

/// Where a job's time has gone so far. Time spent at an await point, not ready to run, is in no figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct JobTimes {
    /// How long it has been ready to run without using the CPU.
    pub waiting: Duration,
    /// The CPU time that all its tasks have used.
    pub cpu: Duration,
    /// The part of `waiting` that it spent in blocking calls. It is measured on Linux only. A poll
    /// that cannot be preempted holds the core meanwhile, so the policy charges that as it does CPU time.
    pub blocked: Duration,
}

/// The sum over the cores, or `None` if they keep no metrics.
pub(crate) fn snapshot(cores: &[Arc<Registry>], now: Instant) -> Option<Metrics> {
    let uptime = now.saturating_duration_since(cores.first()?.started);
    let mut classes = BTreeMap::new();
    let all_counters = || cores.iter().flat_map(|core| core.classes());
    // By class, the arrivals that have not moved on.
    let mut stayed = BTreeMap::<Arc<str>, i128>::new();
    for counters in all_counters() {
        let name = Arc::clone(&counters.name);
        *stayed.entry(Arc::clone(&name)).or_default() -= i128::from(counters.moved.get());
        let empty = || ClassMetrics { name: counters.name.to_string(), ..ClassMetrics::default() };
        let class = classes.entry(name).or_insert_with(empty);
        class.add(&counters, uptime.saturating_mul(cores.len() as u32));
    }
    // Arrivals are read after every core's ends, since a parallel job may end on another core.
    for counters in all_counters() {
        if let Some(count) = stayed.get_mut(&counters.name) {
            *count += i128::from(counters.arrived.get());
        }
    }
    for (class, stayed) in classes.values_mut().zip(stayed.into_values()) {
        let left = stayed - i128::from(class.finished + class.cancelled);
        class.queue_length = left.try_into().unwrap_or(0);
    }
    Some(Metrics {
        uptime,
        classes: classes.into_values().collect(),
        service_overruns: cores.iter().map(|core| core.service_overruns.get()).sum(),
        unrecorded: cores.iter().map(|core| core.unrecorded.get()).sum(),
        helper_threads: 0,
        stopped_polls: 0,
        lock_wait: Duration::ZERO,
    })
}

impl ClassMetrics {
    /// Adds the counts of one core. `capacity` is the CPU time that all cores could have given.
    fn add(&mut self, core: &Counters, capacity: Duration) {
        let response = core.response.read();
        self.finished += response.count();
        self.cancelled += core.cancelled.get() + core.abandoned.load(Relaxed);
        let [full, overloaded, closed] =
            [&core.rejected_full, &core.rejected_overloaded, &core.rejected_closed]
                .map(|count| count.load(Relaxed));
        self.rejected += full + overloaded + closed;
        self.rejected_full += full;
        self.rejected_overloaded += overloaded;
        self.dropped += core.shed.get();
        self.switches += core.switches.get();
        self.overruns += core.overruns.get();
        self.cpu += Duration::from_nanos(core.cpu.get() + core.offloaded.load(Relaxed));
        self.blocked += Duration::from_nanos(core.blocked.get());
        self.utilisation =
            if capacity.is_zero() { 0.0 } else { self.cpu.div_duration_f64(capacity) };
        self.waiting.merge(&core.waiting.read());
        self.size.merge(&core.size.read());
        self.response.merge(&response);
    }
}
