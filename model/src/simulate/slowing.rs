//! What slows a real policy's core.

use quantime_policies::Nanos;
use slab::Slab;

use crate::{Refill, Speed};

/// A working set that this many others have followed is as cold as it gets.
const MOST_REMEMBERED: usize = 64;

/// The memory of a job that has started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct WorkingSet(usize);

pub(super) struct Slowing<'a> {
    speed: &'a Speed,
    refill: Option<&'a Refill>,
    /// The last one freed is the first reused, as an allocator would have it.
    in_use: Slab<()>,
    /// From the most recently run.
    recent: Vec<WorkingSet>,
    /// One more than the number of other working sets that the running one came after.
    distance: usize,
    since_switch: Nanos,
}

impl<'a> Slowing<'a> {
    pub(super) fn new(speed: &'a Speed, refill: Option<&'a Refill>) -> Self {
        Self {
            speed,
            refill,
            in_use: Slab::new(),
            recent: vec![WorkingSet(0)],
            distance: 1,
            since_switch: Nanos::ZERO,
        }
    }

    pub(super) fn start(&mut self) -> WorkingSet {
        WorkingSet(self.in_use.insert(()))
    }

    pub(super) fn free(&mut self, set: WorkingSet) {
        self.in_use.remove(set.0);
    }

    pub(super) fn run(&mut self, set: WorkingSet) {
        if self.refill.is_none() || self.recent[0] == set {
            return;
        }
        let place = self.recent.iter().position(|&other| other == set).unwrap_or_else(|| {
            self.recent.truncate(MOST_REMEMBERED - 1);
            self.recent.push(set);
            self.recent.len() - 1
        });
        self.recent[..=place].rotate_right(1);
        (self.distance, self.since_switch) = (place + 1, Nanos::ZERO);
    }

    /// The running job's speed, and how long that holds.
    #[inline]
    pub(super) fn speed(&self) -> (f64, Nanos) {
        match self.refill {
            Some(refill) => refill.speed(self.distance, self.since_switch),
            None => (self.speed.relative(self.in_use.len()), Nanos::MAX),
        }
    }

    #[inline]
    pub(super) fn ran(&mut self, span: Nanos) {
        self.since_switch += span;
    }
}
