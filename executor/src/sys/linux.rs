//! The system calls of Linux.
//!
//! A function that is marked *signal-safe* allocates nothing, takes no lock and makes only system
//! calls that touch no state of the C library but `errno`. So a signal's handler may call it, and so
//! may a thread that must not wait for a stopped one.

mod call;
mod caller;
mod seccomp;
mod signal;
mod slice;
mod thread;
mod wait;

pub(crate) use self::caller::{Affinity, CAN_PIN, context_switches, current_core, run_queue_wait};
pub(crate) use self::seccomp::probe_filter;
pub(crate) use self::signal::{install_handler, raise};
pub(crate) use self::slice::TimeSlice;
pub(crate) use self::thread::{Listener, OsThread, StatusReader, threads_but};
pub(crate) use self::wait::{Alarm, Futex};
