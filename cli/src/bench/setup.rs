//! What every report says of its conditions. Field names here are the JSON keys.

use quantime_policies::Nanos;
use serde::Serialize;

use super::server_clock::Gaps;
use super::time_base::TimeBase;
use crate::units::{show_bytes, show_seconds};
use crate::workload::Description;

#[derive(Serialize)]
pub struct Setup {
    #[serde(flatten)]
    pub description: Description,
    pub working_set_bytes: usize,
    pub jobs: usize,
    pub runs: u32,
    pub seed: u64,
    pub no_checkpoints: bool,
    pub max_long_polls: Option<usize>,
}

#[derive(Serialize)]
pub struct Clock {
    kind: TimeBase,
    wall_s: f64,
    lost_s: f64,
    lost_confirmed_s: f64,
    stalled_s: f64,
}

impl Setup {
    pub fn title(&self, cores: usize) -> String {
        let Setup { description, working_set_bytes, jobs, runs, .. } = self;
        let memory = match *working_set_bytes {
            0 => String::new(),
            bytes => format!(", working set {}", show_bytes(bytes)),
        };
        let cores = if cores > 1 { format!(", {cores} cores") } else { String::new() };
        let code = if self.no_checkpoints { ", no checkpoints" } else { "" };
        let cap = self.max_long_polls.map(|cap| format!(", max_long_polls {cap}"));
        let cap = cap.unwrap_or_default();
        format!("{}{memory}{cores}{code}{cap}, {runs} × {jobs} jobs", description.title())
    }
}

impl Clock {
    pub fn new(kind: TimeBase, gaps: Gaps, no_checkpoints: bool) -> Self {
        // Without checkpoints these are not measured. They are NaN, which is `null` in JSON.
        let seconds = |time: Nanos| if no_checkpoints { f64::NAN } else { time.seconds() };
        let [lost_s, lost_confirmed_s, stalled_s] =
            [gaps.lost, gaps.confirmed, gaps.stalled].map(seconds);
        Self { kind, wall_s: gaps.wall.seconds(), lost_s, lost_confirmed_s, stalled_s }
    }

    pub fn footnote(&self, cores: usize) -> String {
        let share =
            |seconds: f64| format!("{:.2}%", 100.0 * seconds / self.wall_s.max(f64::MIN_POSITIVE));
        let (name, fate) = match self.kind {
            TimeBase::Server => ("Server time", "cut out"),
            TimeBase::Wall => ("Wall time", "left in"),
        };
        if self.lost_s.is_nan() {
            let wall = show_seconds(self.wall_s);
            return format!("{name}: what the host took of {wall} is left in, and not measured.");
        }
        if cores > 1 {
            let (lost, wall) = (share(self.lost_s), show_seconds(self.wall_s));
            return format!(
                "{name} on {cores} cores: the host took {lost} of {wall} of work, left in."
            );
        }
        format!(
            "{name}: the host took {} of {}, {fate} (the CPU clock confirms {}).\n\
             Stalls that may be an executor's own took {}, left in.",
            share(self.lost_s),
            show_seconds(self.wall_s),
            share(self.lost_confirmed_s),
            share(self.stalled_s),
        )
    }
}
