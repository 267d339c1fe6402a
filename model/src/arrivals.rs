//! Streams of jobs.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::JobClass;

/// One job of a workload.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Arrival {
    /// When it arrives, in seconds from the start.
    pub time: f64,
    /// The CPU time that it needs, in seconds.
    pub size: f64,
    /// Its class, as an index into [`Workload::classes`](crate::Workload::classes).
    pub class: usize,
    /// The longest CPU time in which it reaches no await point, in seconds.
    ///
    /// A [`Simulation`](crate::Simulation) runs it in polls of this length, after one shorter poll
    /// for any remainder. With the default of zero, it can give way at any instant.
    pub longest_poll: f64,
    /// The time for which it waits for something other than a core, in seconds, apart from its [`Wait`]s.
    ///
    /// It is added to the job's response time, and delays no other job.
    pub io: f64,
}

impl Arrival {
    /// A job of the first class.
    pub fn new(time: f64, size: f64) -> Self {
        Self { time, size, class: 0, longest_poll: 0.0, io: 0.0 }
    }
}

/// A time in which a job needs no core, as when it waits for a database.
///
/// [`Workload::replaying_with_waits`](crate::Workload::replaying_with_waits) takes them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wait {
    /// The CPU time that the job uses before it, since its arrival or its last wait, in seconds.
    pub stretch: f64,
    /// How long it lasts, in seconds.
    pub length: f64,
}

impl Wait {
    /// A wait of this `length`, after a `stretch` of computing.
    pub fn new(stretch: f64, length: f64) -> Self {
        Self { stretch, length }
    }
}

/// Jobs without end, with independent classes and sizes, `mean_gap` seconds apart on average.
pub(crate) fn poisson(
    classes: &[JobClass],
    mean_gap: f64,
    seed: u64,
) -> impl Iterator<Item = Arrival> {
    let mut total = 0.0;
    let mut thresholds: Vec<f64> = classes
        .iter()
        .map(|class| {
            total += class.share;
            total
        })
        .collect();
    thresholds.pop();
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut time = 0.0;
    std::iter::repeat_with(move || {
        time += mean_gap * random.sample::<f64, _>(Exp1);
        let draw: f64 = if thresholds.is_empty() { 0.0 } else { random.random() };
        let class = thresholds.partition_point(|&threshold| threshold <= draw);
        Arrival { class, ..Arrival::new(time, classes[class].sizes.sample(&mut random)) }
    })
}
