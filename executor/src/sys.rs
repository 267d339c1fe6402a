//! Every system call that we make ourselves, each with a portable fallback.
//!
//! `--cfg quantime_portable` selects the fallbacks on any system, to test them.

#![allow(unsafe_code)]

std::cfg_select! {
    all(target_os = "linux", not(quantime_portable), not(quantime_loom)) => {
        mod linux;
        pub(crate) use self::linux::*;
    }
    _ => {
        mod portable;
        pub(crate) use self::portable::*;
    }
}
mod status;

pub(crate) use self::status::{ContextSwitches, thread_cpu_time};
