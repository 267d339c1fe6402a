//! Running a poll on another thread, so that it can be stopped at any instruction.
//!
//! A *carrier* is a thread that runs one poll at a time for a worker. The worker sleeps meanwhile,
//! so only one of them wants the core. A timer's signal stops the carrier at the end of its slice.
//! Each poll stays on one real thread from start to end, so locks, thread-locals and C frames work
//! as they always do. `baton.rs` has the protocol, and `signal.rs` has all of the `unsafe` code.

mod baton;
mod carrier;
mod carriers;
mod history;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
mod no_signal;
#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
mod signal;

#[cfg(all(test, quantime_loom))]
pub(crate) use self::baton::Baton;
pub(crate) use self::baton::Status;
pub(crate) use self::carrier::{Carrier, Work, install_handler, leave_core};
pub(crate) use self::carriers::{Carriers, PreemptConfig};
pub(crate) use self::history::{Habit, Kind};
