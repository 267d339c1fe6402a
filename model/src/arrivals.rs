//! Streams of jobs.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::error::above_zero;
use crate::{ModelError, Sizes};

/// One job of a workload.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Arrival {
    /// When it arrives, in seconds from the start.
    pub time: f64,
    /// The CPU time that it needs, in seconds.
    pub size: f64,
}

/// Jobs without end, with independent sizes and Poisson arrivals.
///
/// `load` is the arrival rate times the mean size. One `seed` always gives the
/// same jobs, and the same sizes at any load.
///
/// # Errors
///
/// If `load` is not a finite number above zero.
pub fn poisson_arrivals(
    sizes: &Sizes,
    load: f64,
    seed: u64,
) -> Result<impl Iterator<Item = Arrival>, ModelError> {
    let mean_gap = sizes.mean() / above_zero("load", load)?;
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut time = 0.0;
    Ok(std::iter::repeat_with(move || {
        time += mean_gap * random.sample::<f64, _>(Exp1);
        Arrival { time, size: sizes.sample(&mut random) }
    }))
}
