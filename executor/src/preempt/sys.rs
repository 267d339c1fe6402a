//! The system's part in preemption: Linux's, or a stand-in that has no signals.

#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
pub(super) use super::linux::{DEFAULT_SIGNAL, Futex, IoWatch, Thread, Timer, install};
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
pub(super) use super::portable::{DEFAULT_SIGNAL, Futex, IoWatch, Thread, Timer, install};
