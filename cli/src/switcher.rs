//! The two ways in which code with no checkpoints can share a core.

use quantime_model::{Profile, ThreadCurve};

/// What switches between jobs that each have a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Switcher {
    /// The kernel, as in `quantime::Threads`.
    Kernel,
    /// A preemptive executor.
    Preemption,
}

impl Switcher {
    /// The flag that chooses it.
    pub fn flag(self) -> &'static str {
        match self {
            Self::Kernel => "--threads",
            Self::Preemption => "--no-checkpoints",
        }
    }

    /// Words that can follow "measured".
    pub fn setting(self) -> &'static str {
        match self {
            Self::Kernel => "on OS threads",
            Self::Preemption => "under preemption",
        }
    }

    /// Those of the profile's curves that were measured this way.
    pub fn curves(self, profile: Profile) -> Vec<ThreadCurve> {
        match self {
            Self::Kernel => profile.os_threads,
            Self::Preemption => profile.preempted,
        }
    }
}
