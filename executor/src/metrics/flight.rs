//! The flight recorder: each core's latest turns, and what they say of a slow job.
//!
//! A core only writes to its own ring, and puts a slow job in a slot if that is free. Other threads read the
//! rings and write the files, so nothing here makes a core wait.

mod breakdown;
mod ring;
mod rings;
mod slow_jobs;
mod timeline;

pub use self::breakdown::Breakdown;
pub(crate) use self::rings::{Flight, JobMark};
pub(crate) use self::slow_jobs::save_slow_jobs;
pub(crate) use self::timeline::write_timeline;
