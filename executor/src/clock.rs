//! Reading the time, measuring polls, and keeping timers.

mod manual;
mod meter;
mod source;
mod timers;

pub use self::manual::ManualClock;
pub(crate) use self::meter::{Counts, LONG_POLL, Lap, Meter};
pub(crate) use self::source::{Clock, Reading, steady_time};
pub(crate) use self::timers::{TimerKey, Timers};
