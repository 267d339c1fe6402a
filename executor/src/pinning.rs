//! Choosing a core, and holding the thread on it.
//!
//! A *core* is what the system numbers as a CPU. With SMT, several are *siblings* on one physical core.

mod choice;
mod claim;
mod guard;
mod topology;

pub(crate) use self::choice::Pinning;
pub(crate) use self::claim::CoreClaim;
#[cfg(feature = "tokio")]
pub(crate) use self::guard::unpinned_affinity;
pub(crate) use self::guard::{PinGuard, available_cores, spawn_thread, spawn_thread_with};
