//! Building blocks for passing work between threads.

pub(crate) mod critical;
mod inbox;
pub(crate) mod primitives;
mod scoped;

pub(crate) use self::critical::is_critical;
pub(crate) use self::inbox::Inbox;
pub(crate) use self::scoped::Scoped;
