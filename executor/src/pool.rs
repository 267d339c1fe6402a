//! Sharing jobs among the cores of an executor that has several.
//!
//! The rules are in `quantime_policies::pool`, which the simulator follows too. [`Pool`] is what all
//! threads share, and [`Member`] is what one core keeps to itself.

mod member;
mod placement;
mod stalls;
mod steal_queue;
mod stealing;
mod usage;

pub(crate) use self::member::Member;
pub(crate) use self::placement::Pool;
#[cfg(all(test, quantime_loom))]
pub(crate) use self::{steal_queue::Lane, stealing::StealQueues};
