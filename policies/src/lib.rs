//! Scheduling policies for one core, as plain state machines.
//!
//! A [`Policy`] is told what happens to jobs, and answers who runs next and
//! for how long. It has no clock, threads or futures, so the same code can be
//! driven in real or in virtual time. Programs that use the executor find
//! nearly all of these items in `quantime::policy`.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod admission;
mod arrival_queue;
mod auto;
mod catalog;
mod checked;
mod class;
mod edf;
mod error;
mod fcfs;
mod fifo;
mod forward;
mod heap;
mod job;
mod job_queue;
mod las;
mod level_guard;
mod nanos;
mod parse;
mod policy;
#[doc(hidden)]
pub mod pool;
mod ps_fcfs;
mod random;
mod rank;
mod round_robin;
mod settings;
mod shares;
mod size_profile;
mod soap;
mod splitmix;
mod starvation;
#[doc(hidden)]
pub mod theory;
mod weighted;

pub use auto::Auto;
pub use auto::explanation::{Explanation, KindOfJob};
pub use auto::tail::Goal;
pub use catalog::{CatalogEntry, catalog};
pub use checked::Checked;
pub use class::Class;
pub use edf::Edf;
pub use error::PolicyError;
pub use fcfs::Fcfs;
pub use fifo::Fifo;
#[doc(hidden)]
pub use job::ReservationId;
pub use job::{ClassId, JobId, JobState, Variant};
pub use las::Las;
pub use nanos::{Nanos, ParseTimeError, parse_seconds, split_time_unit};
pub use parse::parse;
pub use policy::{Cause, Policy, Turn};
pub use ps_fcfs::PsFcfs;
pub use random::Random;
pub use rank::{Rank, RankInput};
pub use round_robin::RoundRobin;
pub use settings::Settings;
pub use size_profile::SizeProfile;
pub use soap::Soap;
pub use weighted::{Cbs, Wfq, Wrr};
