//! The choice of clock for a run.

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeBase {
    /// Stops while the thread is off the CPU, so that runs repeat on a busy machine. On
    /// several cores it only skips idle spells
    Server,
    /// Real time, with arrivals from another thread
    Wall,
}
