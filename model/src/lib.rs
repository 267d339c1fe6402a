//! Models of a workload: how large its jobs are, and when they arrive.
//!
//! Times are `f64` seconds, since they go into formulas. Nothing here uses threads or I/O.
//!
//! ```
//! use quantime_model::{Sizes, poisson_arrivals};
//!
//! let sizes: Sizes = "bimodal:1s,11s,0.1".parse()?;
//! assert_eq!(sizes.mean(), 2.0);
//! let last = poisson_arrivals(&sizes, 0.8, 1)?.nth(9_999).unwrap();
//! assert!((24_000.0..26_000.0).contains(&last.time));
//! # Ok::<(), quantime_model::ModelError>(())
//! ```

#![forbid(unsafe_code)]

mod arrivals;
mod error;
mod sizes;

pub use arrivals::{Arrival, poisson_arrivals};
pub use error::ModelError;
pub use sizes::Sizes;
