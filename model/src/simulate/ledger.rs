//! The jobs that come and go in a run, whichever engine serves them.

use super::watchdog::{LONG_QUEUE, Progress, Watchdog};
use crate::{Arrival, ModelError, Workload};

/// A queue this long is not coming back, and would soon fill the memory.
const MOST_PRESENT: u64 = 4_000_000;

/// A job that has left a simulation.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Departure {
    /// Its place in the order of arrival, from 0.
    pub index: u64,
    /// How it arrived.
    pub arrival: Arrival,
    /// How long it was present, in seconds.
    pub response: f64,
    /// The part of that in which its request or its answer waited for the core to
    /// [serve its sockets](crate::Simulation::serving_sockets).
    pub in_socket: f64,
    /// Whether it left unfinished. [`fate`](Self::fate) says why.
    pub was_dropped: bool,
    /// Why it left.
    pub fate: Fate,
}

/// Why a job left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// Its work was done.
    Finished,
    /// It was refused on arrival, because of a latency target.
    Refused,
    /// It was admitted, and then dropped because of a deadline or a latency target.
    Dropped,
    /// Its client ran out of patience.
    GivenUp,
}

/// A job and its place in the order of arrival.
pub(super) type Job = (u64, Arrival);

/// Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) elapsed: f64,
    /// Summed over the cores.
    pub(super) busy: f64,
    /// The integral of the number of jobs present.
    pub(super) job_time: f64,
    /// The work that was done, which is less than `busy` if sharing has a cost.
    useful: f64,
    /// `None` for an ideal policy.
    pub(super) switches: Option<u64>,
}

pub(super) struct Ledger<A, W> {
    arrivals: A,
    next: Option<Arrival>,
    watch: W,
    /// `None` for a replay, which is finite and so unstable only if it stalls.
    poisson_load: Option<f64>,
    long_queue: u64,
    arrived: u64,
    present: u64,
    /// The load on each core of the classes that have no time limit.
    unlimited_load: f64,
    /// The part of that load that has no deadline either, and so is never dropped.
    lasting_load: f64,
    /// By class. A job that is dropped for its target does not show that the policy drops any.
    has_target: Vec<bool>,
    drops: bool,
    speed: f64,
    watchdog: Watchdog,
    pub(super) totals: Totals,
}

impl<A: Iterator<Item = Arrival>, W: FnMut(&Departure)> Ledger<A, W> {
    pub(super) fn new(workload: &Workload, drops: bool, mut arrivals: A, watch: W) -> Self {
        let lasting = workload
            .classes()
            .iter()
            .filter(|class| class.deadline.or(class.time_limit()).is_none());
        let lasting_load =
            lasting.map(|class| workload.rate() * class.share * class.sizes.mean()).sum();
        Self {
            next: arrivals.next(),
            arrivals,
            watch,
            poisson_load: workload.replayed_jobs().is_none().then(|| workload.load()),
            long_queue: LONG_QUEUE * workload.cores() as u64,
            arrived: 0,
            present: 0,
            unlimited_load: workload.unlimited_load(),
            lasting_load,
            has_target: workload
                .classes()
                .iter()
                .map(|class| class.latency_target.is_some())
                .collect(),
            drops,
            speed: 1.0,
            watchdog: Watchdog::new(workload, lasting_load),
            totals: Totals::default(),
        }
    }

    pub(super) fn next_arrival(&self) -> Option<f64> {
        self.next.map(|arrival| arrival.time)
    }

    pub(super) fn arrive(&mut self) -> Job {
        let arrival =
            std::mem::replace(&mut self.next, self.arrivals.next()).expect("an arrival is due");
        self.present += 1;
        self.arrived += 1;
        (self.arrived - 1, arrival)
    }

    /// Passes `span`, in which the only core, if it has a job, works at this `speed`.
    pub(super) fn pass(&mut self, span: f64, speed: f64) {
        self.wait(span);
        if self.present > 0 {
            self.work(span, speed);
        }
    }

    /// Passes `span`, in which no job comes or goes.
    pub(super) fn wait(&mut self, span: f64) {
        self.totals.elapsed += span;
        if self.present > 0 {
            self.totals.job_time += span * self.present as f64;
        }
    }

    /// One core was busy for `span`, at this `speed`.
    pub(super) fn work(&mut self, span: f64, speed: f64) {
        if speed > 0.0 {
            self.speed = speed;
        }
        self.totals.busy += span;
        self.totals.useful += span * speed;
    }

    pub(super) fn depart(&mut self, job: Job, response: f64, fate: Fate) {
        self.leave(job, response, 0.0, fate);
    }

    /// As [`depart`](Self::depart), for a job that spent `in_socket` seconds of its `response` unread or unsent.
    pub(super) fn answer(&mut self, job: Job, response: f64, in_socket: f64) {
        self.leave(job, response, in_socket, Fate::Finished);
    }

    fn leave(&mut self, (index, arrival): Job, response: f64, in_socket: f64, fate: Fate) {
        self.present -= 1;
        self.drops |= fate == Fate::Dropped && !self.has_target[arrival.class];
        let was_dropped = fate != Fate::Finished;
        let response = if was_dropped { response } else { response + arrival.io };
        (self.watch)(&Departure { index, arrival, response, in_socket, was_dropped, fate });
    }

    /// Every engine calls this once for each event, and ends the run if it fails.
    #[inline]
    pub(super) fn count_step(&mut self) -> Result<(), ModelError> {
        if let Some(load) = self.poisson_load.filter(|_| self.is_swamped()) {
            return Err(self.unstable(load));
        }
        if !self.watchdog.step() {
            return Ok(());
        }
        self.watchdog.check(Progress {
            arrived: self.arrived,
            left: self.arrived - self.present,
            busy: self.totals.busy,
            useful: self.totals.useful,
        })
    }

    /// A queue is not coming back if it is long while a core runs at under a tenth of the speed that it needs.
    fn is_swamped(&self) -> bool {
        self.present > self.long_queue
            && (self.present > MOST_PRESENT || self.speed < 0.1 * self.unlimited_load.min(1.0))
    }

    fn capacity(&self) -> f64 {
        self.totals.useful / self.totals.busy
    }

    fn unstable(&self, load: f64) -> ModelError {
        ModelError::Unstable { load, capacity: self.capacity().min(load), largest_stable_cap: None }
    }

    pub(super) fn close(self) -> Result<Totals, ModelError> {
        let Some(load) = self.poisson_load else { return Ok(self.totals) };
        let needed = if self.drops { self.lasting_load } else { self.unlimited_load };
        if needed >= self.capacity() { Err(self.unstable(load)) } else { Ok(self.totals) }
    }
}
