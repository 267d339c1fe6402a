//! The rules by which cores share jobs. The executor and the simulator both follow them.
//!
//! - A new job goes to an idle core, or else to the one that [`least_loaded`] names. Under a policy
//!   that weighs classes, the jobs of a class go to the cores in turn.
//! - A core that is idle, or that ends a job and has none left to start, takes another core's oldest
//!   job that has not started.
//! - A started job moves to an idle core, after waiting for [`patience`] while one was idle.
//!
//! The executor also moves started jobs to spread a weighted class, which the simulator does not.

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

/// The CPU time that a class has used on other cores since it was last charged on this one.
///
/// Charging it here too makes each core even out the shares of the whole pool.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Elsewhere {
    used: Nanos,
    cores: u64,
}

impl Elsewhere {
    /// A class that has too much elsewhere keeps this small a part of its weight here, for each
    /// core, so that none of its jobs starves.
    const MOST_STRETCH: u64 = 4;
    /// For each core. It spans a pause of this core's thread, and older use is forgiven.
    const MOST_OWED: Nanos = Nanos::from_micros(10_000);

    pub(crate) fn add(&mut self, used: Nanos, cores: usize) {
        self.cores = cores as u64;
        self.used = (self.used + used).min(Self::MOST_OWED.times(self.cores));
    }

    /// What to charge the class for a turn that `ran` here.
    #[inline]
    pub(crate) fn settle(&mut self, ran: Nanos) -> Nanos {
        if self.used == Nanos::ZERO {
            return ran;
        }
        let paid = self.used.min(ran.times(Self::MOST_STRETCH * self.cores));
        self.used = self.used - paid;
        ran + paid
    }
}
