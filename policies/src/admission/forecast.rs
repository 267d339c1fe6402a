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
//! Each kind of job counts as a class here, except that the kinds of a class have one share between them.
//!
//! A job's *budget* is its target, less its class's usual waits. The rule depends on the work that is offered:
//!
//! - In an overload a refusal loses nothing, since another job will come. So a job is admitted only if
//!   all that work and its own surely fit in its budget, and in that of each job in the backlog. Those
//!   then finish in time in whatever order the policy serves them.
//! - Otherwise a refusal is a sure loss. So a job is admitted unless it would probably be late itself.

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

/// Offered work is an overload once its backlog would fill this share of a budget. Chance seldom does that.
const OVERLOAD_FROM: f64 = 0.5;
/// A job that waits for I/O queues again after it, and its work comes too late to be refused. So in an overload
/// the queue before it may fill only this share of its budget.
const QUEUE_IF_WAITING: f64 = 1.0 / 3.0;
/// A class is probably cheap if at most this share of its jobs is large.
const RARE: f64 = 0.1;
/// A burst is forgotten over this many leads, so that an error in the sizes does not add up.
const BURST_MEMORY: f64 = 3.0;

/// Its times are in seconds.
pub(super) struct Forecast {
    now: Nanos,
    /// The time that the work ahead takes.
    wait: f64,
    /// The same if there is room. A job that computes at once is then done before those that are waiting for I/O.
    wait_if_room: f64,
    size: f64,
    /// The time until all of that and the newcomer's work are surely done.
    response: f64,
    /// When the first job that the newcomer could delay is due.
    first_due: Option<Nanos>,
    /// Whether a core would have no job of the class or its peers.
    has_room: bool,
    /// The class's `offered` and `burst` as of now.
    offered: f64,
    burst: f64,
    /// The cores that it can count on.
    capacity: f64,
    /// The share of jobs that wait for I/O, in the class or in the peer where that is highest.
    waiting: f64,
}

impl Forecast {
    /// For a job of `classes[own]`. `target` is that of classes with none, and `guess` is
    /// the size of a job of a class that is new. `on_peer` is given the index of each peer.
    pub(super) fn new(
        classes: &[ClassLoad],
        own: usize,
        target: Option<Nanos>,
        cores: f64,
        guess: f64,
        now: Nanos,
        mut on_peer: impl FnMut(usize),
    ) -> Self {
        let class = &classes[own];
        let size = class.mean_size(guess);
        let (mut work, mut coming, mut variance) = (0.0, 0.0, class.sizes.variance());
        let (mut peers, mut first_due) = (0, None::<Nanos>);
        let (mut used_above, mut used_ahead) = (0.0, 0.0);
        let (mut weighted, mut unweighted) = (0.0, 0.0);
        let mut waiting = class.waits.share();
        for (index, other) in classes.iter().enumerate() {
            if other.runnable() == 0 && other.usage == 0.0 && other.waits.coming(now) == 0 {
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
                    let first_busy = classes[other.class].kinds().find(|&index| {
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
                    on_peer(index);
                    waiting = waiting.max(other.waits.share());
                    peers += other.runnable() - other.oversize();
                    first_due = first_due.into_iter().chain(other.first_due()).min();
                }
            }
            work += other.work(guess, size, now);
            coming += other.coming_work(guess, now);
            variance += other.runnable() as f64 * other.sizes.variance();
        }
        let weight = class.weight.unwrap_or(1.0);
        let share = weight / (weight + weighted + unweighted);
        let left = (cores - used_above) * share - used_ahead;
        let capacity = left.max(LEAST_CAPACITY * cores * share);
        let offered = class.offered - capacity * (now - class.last_offered).seconds();
        // The cores work through the backlog while the newcomer waits for its upstream. That does not
        // help it past the jobs that came just before it, and wait for as long.
        let (lead, since) = (class.waits.lead(), (now - class.last_admitted).seconds());
        let kept = if since < lead { 1.0 - since / (BURST_MEMORY * lead) } else { 0.0 };
        let burst = (kept * class.burst - capacity * since).clamp(0.0, work + coming);
        let wait = ((work + coming) / capacity - lead).max(burst / capacity);
        let wait_if_room = if lead <= size { wait.min(work / capacity) } else { wait };
        // One job runs on one core.
        let response = wait + size / capacity.min(1.0) + DEVIATIONS * variance.sqrt() / capacity;
        let has_room = (peers as f64) < cores * share && left >= LEAST_ROOM * share;
        Self {
            now,
            wait,
            wait_if_room,
            size,
            response,
            first_due,
            has_room,
            offered,
            burst,
            capacity,
            waiting,
        }
    }

    pub(super) fn size(&self) -> Nanos {
        Nanos::from_seconds(self.size)
    }

    pub(super) fn wait(&self) -> Nanos {
        Nanos::from_seconds(self.wait)
    }

    /// Notes in the newcomer's `class` that it was offered, and says whether to admit it. It is to
    /// finish `within` that time, and its class has this `target`.
    ///
    /// If there is room its own size does not matter, so a class that is too large for its target is still served.
    pub(super) fn admits(&self, class: &mut ClassLoad, target: Nanos, within: Nanos) -> bool {
        // The cap lets the class forget an overload soon after its end.
        let most = class.waits.budget(target).seconds() * self.capacity;
        class.offered = self.offered.clamp(0.0, most);
        class.last_offered = self.now;
        let is_overloaded = class.offered > OVERLOAD_FROM * most;

        let budget = class.waits.budget(within).seconds();
        let time = self.first_due.map_or(budget, |due| budget.min((due - self.now).seconds()));
        let longest_wait = budget * QUEUE_IF_WAITING.powf(self.waiting);
        let surely_fits = self.response <= FILL * time.max(NEGLIGIBLE * budget);
        let starts_soon = self.has_room && self.wait_if_room <= longest_wait.min(budget / 2.0);
        if starts_soon || (surely_fits && self.wait <= longest_wait) {
            return true;
        }
        // The sizes of a young class are too low, since small jobs end first. So it still spares the backlog.
        let time = if class.sizes.is_settled() && time > 0.0 { budget } else { time };
        let probably_fits = self.wait + self.size / self.capacity.min(1.0) <= time;
        // A cache's hits pass its misses. The rarer those are, the more of their backlog may be passed.
        let is_probably_cheap = || {
            let small =
                class.sizes.share_under(self.size.min(budget) / PEER_FACTOR, class.runnable());
            self.wait <= PEER_FACTOR * budget
                && (1.0 - small) * self.wait.max(budget) <= RARE * budget
        };
        !is_overloaded && (probably_fits || is_probably_cheap())
    }

    /// The class's `burst`, if the newcomer is admitted.
    pub(super) fn burst(&self) -> f64 {
        self.burst + self.size
    }
}
