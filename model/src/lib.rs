//! What a scheduling policy will do to a workload: by queueing theory, or by simulation.
//!
//! Times are `f64` seconds, since they go into formulas. Nothing here uses threads or I/O.
//!
//! ```
//! use quantime_model::{Discipline, Simulation, Speed, Workload, predict};
//! use quantime_policies::Soap;
//!
//! let workload = Workload::new("bimodal:1ms,11ms,0.1".parse()?, 0.8)?;
//! let fcfs = predict(&workload, &"fcfs".parse()?, &Speed::default())?;
//! assert!((fcfs.overall.response - 0.015).abs() < 1e-9);
//!
//! // A rank of your own: young jobs first, and then first come, first served.
//! let own = Discipline::new(Soap::new(|job| f64::from(job.age() >= 0.001)));
//! let theory = predict(&workload, &own, &Speed::default())?.overall.response;
//! let run = Simulation::new().jobs(50_000).run(&workload, &own)?.overall;
//! assert!((run.means.response - theory).abs() < run.response_margin.unwrap());
//! # Ok::<(), quantime_model::ModelError>(())
//! ```

#![forbid(unsafe_code)]

mod arrivals;
#[cfg(feature = "chart")]
mod chart;
mod curves;
mod digits;
mod discipline;
mod error;
mod fit;
mod job_class;
mod means;
mod predict;
mod profile;
mod refill;
mod search;
mod simulate;
mod sizes;
mod speed;
mod tune;
mod workload;

pub use arrivals::{Arrival, Wait};
pub use curves::{Absence, SpeedCurve, SpeedPoint, ThreadCurve};
pub use discipline::Discipline;
pub use error::ModelError;
pub use fit::{CoxianFit, SpeedFit, SpeedForm, fit_speed};
pub use job_class::JobClass;
pub use means::{Means, SLOWDOWN_FLOOR, SizeBand};
pub use predict::{Occupancy, Pooling, Prediction, pooling, predict};
pub use profile::{Cpu, Profile};
pub use quantime_policies::Goal;
pub use refill::Refill;
pub use simulate::{Departure, Fate, Observed, Simulated, Simulation};
pub use sizes::Sizes;
pub use speed::Speed;
pub use tune::{Advice, Candidate, CapSearch, Contest, Tuning};
pub use workload::Workload;

// Hidden items serve this workspace's command, calibration and tests, and may change in any release.
#[cfg(feature = "chart")]
#[doc(hidden)]
pub use self::chart::Chart;
#[doc(hidden)]
pub use self::{
    digits::rounded, discipline::without_unasked_hints, predict::ps_fcfs_by_generating_function,
};
