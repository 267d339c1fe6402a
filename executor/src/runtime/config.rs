//! What a builder has been told.

use std::time::Duration;

use quantime_policies::{Auto, Policy, Settings};

use crate::admission::Limits;
use crate::clock::ManualClock;
use crate::metrics::{Recorder, Watchdog};
use crate::pinning::Pinning;
use crate::preempt::PreemptConfig;
use crate::thread_config::ThreadConfig;

/// Each field is described by the builder's method of that name. None has been checked yet.
pub(crate) struct Config {
    pub(crate) policy: Box<dyn Policy>,
    pub(crate) latency_target: Option<Duration>,
    pub(crate) quantum: Option<Duration>,
    pub(crate) settings: Settings,
    pub(crate) cores: usize,
    pub(crate) pinning: Pinning,
    pub(crate) threads: ThreadConfig,
    pub(crate) preempt: PreemptConfig,
    pub(crate) clock: Option<ManualClock>,
    pub(crate) watchdog: Watchdog,
    pub(crate) limits: Limits,
    pub(crate) has_metrics: bool,
    pub(crate) recorder: Option<Recorder>,
    pub(crate) uses_tokio: bool,
}

impl Config {
    pub(crate) fn new() -> Self {
        Self {
            policy: Box::new(Auto::new()),
            latency_target: None,
            quantum: None,
            settings: Settings::default(),
            cores: 1,
            pinning: Pinning::UnlessQuota,
            threads: ThreadConfig::default(),
            preempt: PreemptConfig::default(),
            clock: None,
            watchdog: Watchdog::default(),
            limits: Limits::default(),
            has_metrics: false,
            recorder: None,
            uses_tokio: true,
        }
    }

    /// Leaves the threads unpinned, unless a pin has been asked for.
    pub(crate) fn unpin_by_default(&mut self) {
        if self.pinning == Pinning::UnlessQuota {
            self.pinning = Pinning::Unpinned;
        }
    }
}
