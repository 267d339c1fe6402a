//! The choice of clock for a run.

use clap::ValueEnum;
use quantime_policies::Nanos;

/// More than a job that does nothing costs a contender and the benchmark, in seconds.
const JOB_OVERHEAD: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeBase {
    /// Stops while the thread is off the CPU, so that runs repeat on a busy machine. On
    /// several cores it only skips idle spells
    Server,
    /// Real time, with arrivals from another thread. An idle spell is cut short after 1 ms
    Wall,
}

impl TimeBase {
    /// The rest of an idle spell is skipped. In wall time, threads must still fall asleep and pay for waking.
    pub fn longest_idle(self) -> Nanos {
        match self {
            Self::Server => Nanos::ZERO,
            Self::Wall => Nanos::from_micros(1_000),
        }
    }

    /// About how many seconds a run takes for each job, if they have this mean `size`.
    pub fn seconds_per_job(self, size: f64, load: f64, cores: usize) -> f64 {
        let gap = size / (load.min(1.0) * cores as f64);
        gap.min(size + self.longest_idle().seconds()) + JOB_OVERHEAD
    }
}
