//! Watching jobs: counters, the recorder, the flight recorder, overruns and the jobs that a shutdown cuts off.
//!
//! Each core has counters that only the thread that holds it writes, rejections apart. So it uses
//! plain loads and stores, and a snapshot never makes it wait.

mod cancel_log;
mod counter;
#[cfg(feature = "metrics")]
mod export;
mod flight;
mod histogram;
mod json;
mod observer;
mod overrun;
mod recorder;
mod registry;
#[cfg(any(feature = "metrics", feature = "prometheus"))]
mod series;
mod sight;
mod snapshot;

pub(crate) use self::cancel_log::CancelLog;
pub use self::cancel_log::{CancelledJob, ShutdownReport};
pub use self::flight::Breakdown;
pub(crate) use self::flight::{Flight, JobMark, save_slow_jobs, write_timeline};
pub use self::histogram::Histogram;
pub(crate) use self::observer::{Tally, listener};
pub use self::overrun::Overrun;
pub(crate) use self::overrun::Watchdog;
pub use self::recorder::Recorder;
pub(crate) use self::recorder::{Entry, Setup};
pub(crate) use self::registry::Registry;
#[cfg(feature = "prometheus")]
pub(crate) use self::series::{Value, exported_buckets};
pub(crate) use self::sight::{Sight, count_as_seen};
pub(crate) use self::snapshot::snapshot;
pub use self::snapshot::{ClassMetrics, JobTimes, Metrics};
