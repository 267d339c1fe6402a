//! Preemption of code that has no await points, on real threads and the real clock.
//!
//! No test compares times. Most have a job that cannot end until another has run, so a fault shows
//! as a hang, which `kit::within_time` turns into a failure.

mod aborts;
#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod breakdown;
mod calls;
mod kit;
mod limits;
mod locks;
mod parallel_jobs;
#[cfg(feature = "tokio")]
mod short_path;
mod stress;
mod system_calls;
mod turns;
#[cfg(feature = "tokio")]
mod with_tokio;
