//! The constants that the starvation guards of all policies share.
//!
//! A *guard turn* is a turn that a starved job gets although the policy would choose another job.

use std::time::Duration;

/// The CPU time for which a job may be passed over before it counts as starved.
pub(crate) const DEFAULT_PATIENCE: Duration = Duration::from_millis(50);

/// Ordinary turns get this many times the CPU time of guard turns.
pub(crate) const ORDINARY_PER_GUARD_TURN: u64 = 9;
