//! Building blocks for passing work, and cores, between threads.

mod atomic_nanos;
pub(crate) mod baton;
pub(crate) mod critical;
mod inbox;
mod samples;

pub(crate) use self::atomic_nanos::AtomicNanos;
pub(crate) use self::inbox::{Inbox, Nudges};
