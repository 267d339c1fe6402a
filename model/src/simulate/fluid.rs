//! Runs a policy that serves many jobs at once, from one event to the next.

use std::cmp::Ordering;

use super::ledger::{Departure, Fate, Job, Ledger};
use crate::{Arrival, ModelError, Speed};

/// Work is in seconds at full speed.
pub(super) trait Fluid {
    fn admit(&mut self, job: Job);

    /// The jobs that have started and not left.
    fn started(&self) -> usize;

    /// The work, over all jobs, until one ends or the shares change. Infinite if there is no job.
    fn work_to_event(&self) -> f64;

    /// Does less work than that.
    fn advance(&mut self, work: f64);

    /// Does exactly that much, and hands over the jobs that end.
    fn reach_event(&mut self, depart: impl FnMut(Job));
}

/// A job, ordered so that the one that ends at the least `mark` tops a heap.
pub(super) struct Ending {
    pub(super) mark: f64,
    pub(super) job: Job,
}

impl Ord for Ending {
    fn cmp(&self, other: &Self) -> Ordering {
        other.mark.total_cmp(&self.mark).then(other.job.0.cmp(&self.job.0))
    }
}

impl PartialOrd for Ending {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ending {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ending {}

pub(super) fn run<A: Iterator<Item = Arrival>, W: FnMut(&Departure)>(
    mut fluid: impl Fluid,
    speed: &Speed,
    ledger: &mut Ledger<A, W>,
) -> Result<(), ModelError> {
    let mut now = 0.0;
    loop {
        ledger.count_step()?;
        let speed = speed.relative(fluid.started());
        let to_event = fluid.work_to_event() / speed;
        if let Some(time) = ledger.next_arrival().filter(|&time| time - now < to_event) {
            let span = (time - now).max(0.0);
            now = time;
            ledger.pass(span, speed);
            fluid.advance(span * speed);
            fluid.admit(ledger.arrive());
        } else if fluid.started() > 0 {
            now += to_event;
            ledger.pass(to_event, speed);
            fluid.reach_event(|job| ledger.depart(job, now - job.1.time, Fate::Finished));
        } else {
            return Ok(());
        }
    }
}
