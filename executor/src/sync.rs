//! Building blocks for passing work, and cores, between threads.

pub(crate) mod baton;
pub(crate) mod critical;
mod inbox;
mod samples;

pub(crate) use self::inbox::{Inbox, Nudges};
