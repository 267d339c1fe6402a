//! The rules by which cores share jobs. The executor and the simulator both follow them.
//!
//! - A new job goes to an idle core, or else to the one that [`least_loaded`] names. Under a policy
//!   that weighs classes, the jobs of a class go to the cores in turn.
//! - A core that is idle, or that ends a job and has none left to start, takes the oldest job that
//!   has not started from another core.
//! - A started job moves only to an idle core, after waiting for [`patience`] while one was idle.

use crate::{Nanos, Policy};

/// Looking at more would cost each spawn more cache misses than it gains.
const MOST_LOOKED_AT: usize = 8;
/// About what it takes to wake a core.
const LEAST_PATIENCE: Nanos = Nanos::from_micros(20);
/// What a move is taken to cost under a policy that does not measure it: refilling 128 KiB.
const UNMEASURED_COST: Nanos = Nanos::from_micros(200);

/// What a core tells the others of itself. Less is better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Load {
    /// Its jobs that have not started.
    pub unstarted: usize,
    /// Its jobs that are running or queued.
    pub runnable: usize,
}

/// A few of the `cores`, from `first` on.
pub fn nearby(cores: usize, first: usize) -> impl Iterator<Item = usize> {
    (0..cores.min(MOST_LOOKED_AT)).map(move |offset| (first + offset) % cores)
}

/// The best of the cores [`nearby`], and of equals the first.
pub fn least_loaded(cores: usize, first: usize, load_of: impl Fn(usize) -> Load) -> usize {
    nearby(cores, first).min_by_key(|&core| load_of(core)).unwrap_or(first)
}

/// Waiting as long as a move costs, and then moving, loses at most twice what hindsight would.
pub fn patience(policy: &dyn Policy) -> Nanos {
    LEAST_PATIENCE + policy.measured_switch_cost().unwrap_or(UNMEASURED_COST)
}

/// How the jobs of a class lie among the cores.
///
/// A core gives a class the part of its weight that it has of its jobs, as Linux does for groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spread {
    /// All jobs over those here, in fixed point.
    stretch: u64,
}

impl Spread {
    const FRACTION_BITS: u32 = 8;

    /// With `here` of the pool's `total` jobs of the class on this core.
    pub fn new(here: u32, total: u32) -> Self {
        let here = u64::from(here.max(1));
        Self { stretch: (u64::from(total).max(here) << Self::FRACTION_BITS) / here }
    }

    /// What to charge the class for `ran`, which comes to the same as a smaller weight.
    #[inline]
    pub(crate) fn stretch(self, ran: Nanos) -> Nanos {
        Nanos::new(ran.get().saturating_mul(self.stretch) >> Self::FRACTION_BITS)
    }
}

impl Default for Spread {
    fn default() -> Self {
        Self::new(1, 1)
    }
}
