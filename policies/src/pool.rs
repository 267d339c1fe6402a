//! The rules by which cores share jobs. The executor and the simulator both follow them.
//!
//! - A new job goes to an idle core, or else to the one that [`least_loaded`] names. Under a policy
//!   that weighs classes, the jobs of a class go to the cores in turn.
//! - A core that is idle, or that ends a job and has none left to start, takes another core's oldest
//!   job that has not started.
//! - A started job moves to an idle core, after waiting for [`patience`] while one was idle.
//! - A parallel job has a *part* on each core that holds any of its tasks, which that core's policy
//!   takes for a job. Parts add their turns to one age. An idle core takes a ready task at once, and a
//!   part that runs with a task to spare sends that to a core where the job has none ready.
//!
//! The executor also moves started jobs to spread a weighted class, and has a busy core take jobs from
//! one that is stuck in a long poll. The simulator does neither.

use crate::{Nanos, Policy};

/// The most cores to compare. More would cost each spawn more in cache misses than it gains.
const MAX_LOOKED_AT: usize = 8;
/// The least wait before a move, which is about what it takes to wake a core.
const MIN_PATIENCE: Nanos = Nanos::from_micros(20);
/// What a move is taken to cost under a policy that does not measure it: refilling 128 KiB.
const UNMEASURED_COST: Nanos = Nanos::from_micros(200);

/// The load that a core publishes to the others. A lesser one is a better place for a new job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Load {
    /// The core's jobs that have not started.
    pub unstarted: usize,
    /// The core's jobs that are running or queued.
    pub runnable: usize,
}

/// Lists up to eight of the `cores`, from `first` on and wrapping around.
pub fn nearby(cores: usize, first: usize) -> impl Iterator<Item = usize> {
    (0..cores.min(MAX_LOOKED_AT)).map(move |offset| (first + offset) % cores)
}

/// Returns the least loaded of the cores [`nearby`], and the first of them in a tie.
pub fn least_loaded(cores: usize, first: usize, load_of: impl Fn(usize) -> Load) -> usize {
    nearby(cores, first).min_by_key(|&core| load_of(core)).unwrap_or(first)
}

/// Returns how long a started job waits, while another core is idle, before it moves there.
///
/// Waiting as long as a move costs, and then moving, loses at most twice what the best choice
/// would.
#[doc(alias = "migration_delay")]
pub fn patience(policy: &dyn Policy) -> Nanos {
    MIN_PATIENCE + policy.measured_switch_cost().unwrap_or(UNMEASURED_COST)
}

/// The CPU time that a class has used on other cores since it was last charged on this one.
///
/// Charging it here too makes each core even out the shares of the whole pool.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RemoteUsage {
    used: Nanos,
    cores: u64,
}

impl RemoteUsage {
    /// The most use elsewhere that one turn pays for, as a multiple of the turn, for each core. So
    /// a class that exceeds its share on other cores still gets a small share of this one.
    const MAX_SURCHARGE: u64 = 4;
    /// The most use elsewhere that is remembered, for each core. It spans a pause of this core's
    /// thread.
    const MAX_OWED: Nanos = Nanos::from_micros(10_000);

    /// Records that the class has `used` more time on the other cores of a pool of `cores`.
    pub(crate) fn add(&mut self, used: Nanos, cores: usize) {
        self.cores = cores as u64;
        self.used = (self.used + used).min(Self::MAX_OWED.times(self.cores));
    }

    /// Returns what to charge the class for a turn that `ran` here: the turn itself, and some of
    /// the use elsewhere, which is then forgotten.
    #[inline]
    pub(crate) fn take_charge(&mut self, ran: Nanos) -> Nanos {
        if self.used == Nanos::ZERO {
            return ran;
        }
        let paid = self.used.min(ran.times(Self::MAX_SURCHARGE * self.cores));
        self.used = self.used - paid;
        ran + paid
    }
}
