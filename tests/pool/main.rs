//! Several cores, on the real clock.
//!
//! No test depends on the machine's speed or on its number of cores: pools are unpinned, and a
//! fault shows as a hang or a wrong count.

#![forbid(unsafe_code)]

mod building;
#[cfg(feature = "tokio")]
mod io;
mod kit;
mod lifecycle;
mod mode;
mod overload;
mod panics;
mod parallel_jobs;
mod sharing;
mod stress;
mod thread_settings;
mod weights;
