//! What slows a real policy's core.

use quantime_policies::Nanos;
use slab::Slab;

use crate::refill::MOST_REMEMBERED;
use crate::{Refill, Speed};

/// What the absence of a working set did to it.
#[derive(Clone, Copy)]
struct Staleness {
    last_ran: Nanos,
    /// CPU time that must pass before it does any work again.
    debt: Nanos,
}

/// The memory of a job that has started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct WorkingSet(usize);

pub(super) struct Slowing<'a> {
    speed: &'a Speed,
    refill: Option<&'a Refill>,
    /// The last one freed is the first reused, as an allocator would have it.
    in_use: Slab<()>,
    /// How many of those are of jobs that wait, and so compete for no cache.
    pub(super) waiting: usize,
    /// From the most recently run.
    recent: Vec<WorkingSet>,
    /// One more than the number of other working sets that the running one came after.
    distance: usize,
    since_switch: Nanos,
    /// By working set.
    staleness: Vec<Staleness>,
    /// The time for which any job has run.
    busy: Nanos,
}

impl<'a> Slowing<'a> {
    pub(super) fn new(speed: &'a Speed, refill: Option<&'a Refill>) -> Self {
        Self {
            speed,
            refill,
            in_use: Slab::new(),
            waiting: 0,
            recent: vec![WorkingSet(0)],
            distance: 1,
            since_switch: Nanos::ZERO,
            staleness: Vec::new(),
            busy: Nanos::ZERO,
        }
    }

    pub(super) fn start(&mut self) -> WorkingSet {
        let index = self.in_use.insert(());
        if index == self.staleness.len() {
            self.staleness.push(Staleness { last_ran: self.busy, debt: Nanos::ZERO });
        }
        WorkingSet(index)
    }

    /// Starts and runs the working set of a job from another core, of which this one has nothing.
    pub(super) fn start_cold(&mut self) -> WorkingSet {
        let set = self.start();
        self.run(set);
        if let Some(refill) = self.refill {
            (self.distance, self.since_switch) = (MOST_REMEMBERED, Nanos::ZERO);
            self.staleness[set.0].debt = refill.loss_to_absence(MOST_REMEMBERED, Nanos::MAX);
        }
        set
    }

    pub(super) fn free(&mut self, set: WorkingSet) {
        self.in_use.remove(set.0);
    }

    #[inline]
    pub(super) fn run(&mut self, set: WorkingSet) {
        let Some(refill) = self.refill.filter(|_| self.recent[0] != set) else { return };
        self.staleness[self.recent[0].0].last_ran = self.busy;
        let place = self.recent.iter().position(|&other| other == set).unwrap_or_else(|| {
            self.recent.truncate(MOST_REMEMBERED - 1);
            self.recent.push(set);
            self.recent.len() - 1
        });
        self.recent[..=place].rotate_right(1);
        (self.distance, self.since_switch) = (place + 1, Nanos::ZERO);
        let Staleness { last_ran, debt } = &mut self.staleness[set.0];
        *debt = refill.loss_to_absence(self.distance, self.busy - *last_ran).max(*debt);
    }

    /// The running job's speed, and how long that holds.
    #[inline]
    pub(super) fn speed(&self) -> (f64, Nanos) {
        match self.refill {
            Some(refill) => match self.staleness[self.recent[0].0].debt {
                Nanos::ZERO => refill.speed(self.distance, self.since_switch),
                debt => (0.0, debt),
            },
            None => (self.speed.relative(self.in_use.len() - self.waiting), Nanos::MAX),
        }
    }

    #[inline]
    pub(super) fn ran(&mut self, span: Nanos) {
        self.busy += span;
        let debt = &mut self.staleness[self.recent[0].0].debt;
        self.since_switch += span - *debt;
        *debt = *debt - span;
    }
}
