//! Predicting a newcomer's response time, and deciding on it.
//!
//! The policy's order is not known here, so each other class counts by how it relates to the newcomer's.
//!
//! - A class of a higher priority, or with much smaller jobs, is *ahead*. Its backlog must be served
//!   first, and its usage is taken from the cores.
//! - A class with jobs of about the same size is a *peer*. Its backlog may be served first.
//! - A class of a lower priority, or with much larger jobs, does not count. So an overload of dear
//!   jobs refuses no cheap one.
//! - A class with a weight of its own takes its share of the cores while it has jobs.
//!
//! Each variant of a class counts as a class here, except that they have one share between them.
//!
//! A job is admitted if all that work and its own fit before its target, and before the target of
//! each job in that backlog. Those then finish in time in whatever order the policy serves them.

use std::cmp::Ordering;

use super::class_load::ClassLoad;
use crate::Nanos;

/// Classes are peers if their mean sizes are within this factor.
pub(super) const PEER_FACTOR: f64 = 4.0;
/// The share of the time to a target that predicted work may fill. The rest is for I/O and overheads.
const FILL: f64 = 0.9;
/// The margin for chance, in standard deviations of the work.
const DEVIATIONS: f64 = 2.0;
/// A backlog of under this share of the target is not what makes a peer late, so it refuses nobody.
const NEGLIGIBLE: f64 = 0.05;
/// A weighted class that has lately used this share of the cores counts even while it has no job.
const BUSY_FROM: f64 = 0.05;
/// A class that others leave less than this part of its share has no room, even with no job.
const LEAST_ROOM: f64 = 0.2;
/// The part of its share that a class is always assumed to get.
const LEAST_CAPACITY: f64 = 0.05;

/// Its times are in seconds.
pub(super) struct Forecast {
    now: Nanos,
    /// The time that the work ahead takes.
    wait: f64,
    size: f64,
    /// The time until all of that and the newcomer's work are surely done.
    response: f64,
    /// When the first job that the newcomer could delay is due.
    first_due: Option<Nanos>,
    /// Whether a core would have no job of the class or its peers.
    has_room: bool,
}

impl Forecast {
    /// For a job of `classes[own]`. `target` is that of classes with none, and `guess` is
    /// the size of a job of a class that is new.
    pub(super) fn new(
        classes: &[ClassLoad],
        own: usize,
        target: Option<Nanos>,
        cores: f64,
        guess: f64,
        now: Nanos,
    ) -> Self {
        let class = &classes[own];
        let size = class.mean_size(guess);
        let (mut work, mut variance) = (0.0, class.sizes.variance());
        let (mut peers, mut first_due) = (0, None::<Nanos>);
        let (mut used_above, mut used_ahead) = (0.0, 0.0);
        let (mut weighted, mut unweighted) = (0.0, 0.0);
        for (index, other) in classes.iter().enumerate() {
            if other.runnable() == 0 && other.usage == 0.0 {
                continue;
            }
            let mean = other.mean_size(guess);
            let rank = |class: &ClassLoad| class.priority.map_or(u64::MAX, u64::from);
            match rank(other).cmp(&rank(class)) {
                Ordering::Greater => continue,
                Ordering::Less => used_above += other.usage,
                Ordering::Equal
                    if other.class != class.class && class.weight.or(other.weight).is_some() =>
                {
                    let first_busy = classes[other.class].variants().find(|&index| {
                        classes[index].runnable() > 0 || classes[index].usage >= BUSY_FROM * cores
                    });
                    match other.weight {
                        _ if first_busy != Some(index) => {}
                        Some(weight) => weighted += weight,
                        None => unweighted = 1.0,
                    }
                    continue;
                }
                Ordering::Equal if mean > PEER_FACTOR * size => continue,
                Ordering::Equal if size > PEER_FACTOR * mean => {
                    used_ahead += other.usage;
                    // A class with a tighter target must rely on the policy to go first.
                    if other.target.or(target) >= class.target.or(target) {
                        first_due = first_due.into_iter().chain(other.first_due()).min();
                    }
                }
                Ordering::Equal => {
                    peers += other.runnable() - other.oversize();
                    first_due = first_due.into_iter().chain(other.first_due()).min();
                }
            }
            work += other.work(guess, size, now);
            variance += other.runnable() as f64 * other.sizes.variance();
        }
        let weight = class.weight.unwrap_or(1.0);
        let share = weight / (weight + weighted + unweighted);
        let left = (cores - used_above) * share - used_ahead;
        let capacity = left.max(LEAST_CAPACITY * cores * share);
        let wait = work / capacity;
        // One job runs on one core.
        let response = wait + size / capacity.min(1.0) + DEVIATIONS * variance.sqrt() / capacity;
        let has_room = (peers as f64) < cores * share && left >= LEAST_ROOM * share;
        Self { now, wait, size, response, first_due, has_room }
    }

    pub(super) fn size(&self) -> Nanos {
        Nanos::from_seconds(self.size)
    }

    pub(super) fn wait(&self) -> Nanos {
        Nanos::from_seconds(self.wait)
    }

    /// Whether to admit a job that is to finish `within` that time.
    ///
    /// If there is room its own size does not matter, so a class that is too large for its target is still served.
    pub(super) fn admits(&self, within: Nanos) -> bool {
        let time = self.first_due.map_or(within, |due| within.min(due - self.now));
        let time = time.max(Nanos::from_seconds(NEGLIGIBLE * within.seconds()));
        self.response <= FILL * time.seconds()
            || (self.has_room && self.wait <= within.seconds() / 2.0)
    }
}
