//! How much time the host took away.

use std::fs;
use std::time::{Duration, Instant};

use crate::Result;

/// One core's line of `/proc/stat`, in ticks.
#[derive(Clone, Copy)]
pub struct CoreTimes {
    total: u64,
    idle: u64,
    steal: u64,
}

/// Shares of a core's time.
#[derive(Clone, Copy)]
pub struct CoreShares {
    pub busy: f64,
    pub steal: f64,
}

impl CoreTimes {
    pub fn read(core: usize) -> Result<Self> {
        let (stat, label) = (fs::read_to_string("/proc/stat")?, format!("cpu{core} "));
        let line = stat.lines().find_map(|line| line.strip_prefix(&label)).unwrap_or_default();
        let ticks = Vec::from_iter(line.split(' ').map_while(|field| field.parse::<u64>().ok()));
        let Some(&ticks @ [_, _, _, idle, iowait, _, _, steal]) = ticks.first_chunk() else {
            return Err(format!("/proc/stat has no figures for core {core}").into());
        };
        Ok(Self { total: ticks.iter().sum(), idle: idle + iowait, steal })
    }

    pub fn since(self, earlier: Self) -> CoreShares {
        let total = self.total.saturating_sub(earlier.total).max(1) as f64;
        let idle = self.idle.saturating_sub(earlier.idle) as f64 / total;
        let steal = self.steal.saturating_sub(earlier.steal) as f64 / total;
        CoreShares { busy: 1.0 - idle - steal, steal }
    }
}

/// Spells for which a spinning thread did not get to read the clock.
#[derive(Clone, Copy)]
pub struct Gaps {
    start: Instant,
    last: Instant,
    total: Duration,
    pub longest: Duration,
}

impl Gaps {
    /// Longer than any one system call of the client.
    pub const LEAST: Duration = Duration::from_micros(200);

    pub fn new() -> Self {
        let now = Instant::now();
        Self { start: now, last: now, total: Duration::ZERO, longest: Duration::ZERO }
    }

    pub fn now(&mut self) -> Instant {
        let now = Instant::now();
        let gap = now - std::mem::replace(&mut self.last, now);
        if gap >= Self::LEAST {
            self.total += gap;
            self.longest = self.longest.max(gap);
        }
        now
    }

    pub fn share(&self) -> f64 {
        self.total.div_duration_f64(self.last - self.start)
    }
}
