//! Running a poll on another thread, so that it can be stopped at any instruction.
//!
//! A *carrier* is a thread that runs one poll at a time for a worker. The worker sleeps meanwhile,
//! so only one of them wants the core. A timer's signal stops the carrier when the worker is needed.
//! Each poll stays on one real thread from start to end, so locks, thread-locals and C frames work
//! as they always do. `baton.rs` has the protocol, and `linux.rs` has all of the `unsafe` code.

mod baton;
mod carrier;
mod carriers;
mod history;
#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
mod linux;
mod poller;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
mod portable;
mod slices;
mod sys;
mod ticker;

pub(crate) use self::baton::Status;
pub(crate) use self::carrier::{Carrier, JobAtCancel, SliceEnd, Work};
pub(crate) use self::carriers::{CarrierPool, Carriers, PreemptConfig};
pub(crate) use self::history::{Kind, LONG_CARRIED_POLL, LONG_INLINE_POLL, PollLength};
pub(crate) use self::slices::Demand;
pub(crate) use self::ticker::{install_handler, leave_core};
#[cfg(all(test, quantime_loom))]
pub(crate) use self::{baton::Baton, poller::Poller, slices::Slice};
