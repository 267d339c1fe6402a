//! Every system call that we make ourselves, each with a portable fallback.
//!
//! `--cfg quantime_portable` selects the fallbacks on any system, to test them.

#![allow(unsafe_code)]

#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
mod linux;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
mod portable;
mod status;

#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
pub(crate) use self::linux::*;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
pub(crate) use self::portable::*;
pub(crate) use self::status::{ContextSwitches, at_exit, process_cpu_time, thread_cpu_time};
