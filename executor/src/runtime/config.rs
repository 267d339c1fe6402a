//! What a builder has been told.

use std::time::Duration;

use quantime_policies::{Policy, Settings};

use crate::admission::Limits;
use crate::clock::ManualClock;
use crate::metrics::{Recorder, Watchdog};
use crate::pinning::{Pinning, available_cores};
use crate::raw_task::MOST_CORES;
use crate::thread::PreemptConfig;
use crate::thread_config::ThreadConfig;

/// As many cores as the calling thread may use.
pub(crate) fn all_cores() -> usize {
    available_cores().unwrap_or(1).min(MOST_CORES)
}

/// Each field is described by the builder's method of that name. None has been checked yet.
pub(crate) struct Config {
    /// It is `None` for the default, and so is `cores`.
    pub(crate) policy: Option<Box<dyn Policy>>,
    pub(crate) latency_target: Option<Duration>,
    pub(crate) quantum: Option<Duration>,
    pub(crate) settings: Settings,
    pub(crate) cores: Option<usize>,
    pub(crate) pinning: Pinning,
    pub(crate) threads: ThreadConfig,
    pub(crate) preempt: PreemptConfig,
    pub(crate) clock: Option<ManualClock>,
    pub(crate) watchdog: Watchdog,
    pub(crate) limits: Limits,
    pub(crate) has_metrics: bool,
    pub(crate) recorder: Option<Recorder>,
    pub(crate) uses_tokio: bool,
    pub(crate) is_default: bool,
}

impl Config {
    pub(crate) fn new() -> Self {
        Self {
            policy: None,
            latency_target: None,
            quantum: None,
            settings: Settings::default(),
            cores: None,
            pinning: Pinning::Unpinned,
            threads: ThreadConfig::default(),
            preempt: PreemptConfig::default(),
            clock: None,
            watchdog: Watchdog::default(),
            limits: Limits::default(),
            has_metrics: false,
            recorder: None,
            uses_tokio: true,
            is_default: false,
        }
    }

    /// Makes these the settings of the default executor.
    pub(crate) fn make_default(&mut self) {
        self.cores.get_or_insert_with(all_cores);
        self.preempt.is_on = true;
        self.is_default = true;
    }
}
