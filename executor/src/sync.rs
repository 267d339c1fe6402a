//! Building blocks for passing work between threads.

mod inbox;
pub(crate) mod primitives;
mod scoped;

pub(crate) use self::inbox::Inbox;
pub(crate) use self::scoped::Scoped;
