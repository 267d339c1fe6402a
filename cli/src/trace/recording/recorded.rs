//! What a recording says beyond sizes, classes and arrival times.

use quantime_model::Wait;
use serde::Serialize;

use crate::units::{show_percent, show_seconds};

/// With this share of the CPU time outside jobs, a recording no longer describes its service.
const CONSIDERABLE: f64 = 0.25;

/// The settings of the executor that was recorded.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// `None` if the recorder could not name it.
    pub policy: Option<String>,
    pub quantum_s: Option<f64>,
    pub cores: usize,
    pub is_preemptive: bool,
    /// Whether the threads that ran jobs also served the sockets.
    pub serves_io: bool,
    pub latency_target_s: Option<f64>,
    /// Whether tokio did all the scheduling, under `QUANTIME=observe`.
    pub is_observed: bool,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            policy: None,
            quantum_s: None,
            cores: 1,
            is_preemptive: false,
            serves_io: true,
            latency_target_s: None,
            is_observed: false,
        }
    }
}

/// How one job fared.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    pub longest_poll_s: f64,
    pub response_s: f64,
    pub io_s: f64,
    pub waits: Vec<Wait>,
    /// The part of the recorded response time that is neither its size nor one of its waits.
    pub unplaced_s: f64,
    /// The share of its size that ran on tokio's blocking threads.
    pub offloaded: f64,
    pub is_cancelled: bool,
}

/// The seconds that `waits` last.
pub fn total(waits: &[Wait]) -> f64 {
    waits.iter().map(|wait| wait.length).sum()
}

/// Where the process's CPU time went. Field names here are the JSON keys.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct CpuTime {
    pub in_jobs_s: f64,
    pub unseen_s: f64,
}

impl CpuTime {
    /// `None` unless a considerable share was outside jobs.
    pub fn warning(self) -> Option<String> {
        let share = self.unseen_s / (self.unseen_s + self.in_jobs_s);
        (share >= CONSIDERABLE).then(|| {
            format!(
                "The process used {} of its CPU time outside jobs: {}, against {} in jobs. So the real \
                 load is higher than the recording's, and jobs may have waited for that work. Give it \
                 to quantime::spawn_sync, or put a rayon pool under the policy, and record again.",
                show_percent(share),
                show_seconds(self.unseen_s),
                show_seconds(self.in_jobs_s)
            )
        })
    }
}

#[derive(Debug)]
pub struct Recorded {
    /// That of the first recording, if several were joined.
    pub setup: Setup,
    /// In the order of the sizes.
    pub timings: Vec<Timing>,
}
