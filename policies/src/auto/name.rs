//! Names for kinds of job that hold across cores and executors, which number classes differently.

use crate::Variant;

/// The name of a kind's class or spawn location, its variant, and its range of size hints.
pub(super) type Name = (String, Variant, Option<Hint>);

/// A range of size hints. There are two ranges to each doubling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Hint {
    /// The smallest hint in the range.
    pub(super) least: u64,
    /// Whether the hint is in nanoseconds, and not in the caller's own units.
    pub(super) is_time: bool,
}
