//! Building blocks for passing work, and cores, between threads.

mod atomic_nanos;
pub(crate) mod baton;
pub(crate) mod critical;
mod inbox;
mod samples;
mod sharded;

pub(crate) use self::atomic_nanos::AtomicNanos;
pub(crate) use self::inbox::{Inbox, Nudges};
pub(crate) use self::sharded::{OwnLine, Sharded};
