//! Metrics as users read them.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::counters::Counters;
use super::{Histogram, Registry};

/// What an executor has done since it was built. See [`Handle::metrics`](crate::Handle::metrics).
///
/// It is read while the executor runs, so two figures may be a job apart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metrics {
    /// The time since the executor was built.
    pub uptime: Duration,
    /// In order of name. After the first 256 names, the rest share the class `overflow`, and a
    /// name is cut off at 200 bytes.
    pub classes: Vec<ClassMetrics>,
    /// Polls of services that [overran](crate::Builder::on_overrun).
    pub service_overruns: u64,
    /// Jobs for which the [`Recorder`](crate::Recorder) had no room.
    pub unrecorded: u64,
}

/// The figures of one class of jobs. The histograms hold those that finished.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClassMetrics {
    /// The class's name.
    pub name: String,
    /// Jobs that have arrived and not ended, whether they wait, run or are blocked.
    pub queue_length: u64,
    /// Jobs that returned or panicked.
    pub finished: u64,
    /// Jobs that were aborted or dropped.
    pub cancelled: u64,
    /// Submits that were refused.
    pub rejected: u64,
    /// Times that a job resumed after another had run.
    pub switches: u64,
    /// Polls that [overran](crate::Builder::on_overrun).
    pub overruns: u64,
    /// The CPU time of all its jobs, ended or not.
    pub cpu: Duration,
    /// That as a share of the uptime.
    pub utilisation: f64,
    /// Time spent ready to run without running, or held back by `max_started`.
    pub waiting: Histogram,
    /// CPU time.
    pub service: Histogram,
    /// Time from the spawn to the end.
    pub response: Histogram,
}

impl Metrics {
    /// The class of this name, once it has had a job or a refusal.
    pub fn class(&self, name: &str) -> Option<&ClassMetrics> {
        self.classes.iter().find(|class| class.name == name)
    }

    /// The share of the uptime for which some job ran.
    pub fn utilisation(&self) -> f64 {
        self.classes.iter().fold(0.0, |sum, class| sum + class.utilisation)
    }
}

impl Registry {
    pub(crate) fn snapshot(&self, now: Instant) -> Metrics {
        let uptime = now.saturating_duration_since(self.started);
        Metrics {
            uptime,
            classes: self.classes().iter().map(|class| class.snapshot(uptime)).collect(),
            service_overruns: self.service_overruns.get(),
            unrecorded: self.unrecorded.get(),
        }
    }
}

impl Counters {
    fn snapshot(&self, uptime: Duration) -> ClassMetrics {
        // Ends are read before arrivals, so there are never more of them.
        let (response, cancelled) = (self.response.read(), self.cancelled.get());
        let (finished, cpu) = (response.count(), Duration::from_nanos(self.cpu.get()));
        ClassMetrics {
            name: self.name.to_string(),
            queue_length: self.arrived.get() - finished - cancelled,
            finished,
            cancelled,
            rejected: self.rejected.load(Relaxed),
            switches: self.switches.get(),
            overruns: self.overruns.get(),
            cpu,
            utilisation: if uptime.is_zero() { 0.0 } else { cpu.div_duration_f64(uptime) },
            waiting: self.waiting.read(),
            service: self.service.read(),
            response,
        }
    }
}
