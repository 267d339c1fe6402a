//! What the starvation guards of all policies agree on.

use std::time::Duration;

/// The CPU time for which a job may be passed over before it counts as starved.
pub(crate) const DEFAULT_PATIENCE: Duration = Duration::from_millis(50);

/// Ordinary turns get this many times the CPU time of rescue turns.
pub(crate) const ORDINARY_PER_RESCUE: u64 = 9;
