//! What one variant of a class asks of the cores.

use std::collections::BTreeSet;

use super::sizes::Sizes;
use crate::{Nanos, ReservationId, Variant};

/// The work that a job has left.
#[derive(Clone, Copy)]
pub(super) enum Work {
    /// It has not run, so it counts as its class's mean.
    Whole,
    /// As `Whole`, less the time since its first turn began.
    RunningSince(Nanos),
    Partial {
        done: Nanos,
        left: Nanos,
    },
    /// It has used more CPU time than its target. It may never end, so nobody is refused for its sake.
    Oversize {
        done: Nanos,
    },
}

/// One job's part in a [`ClassLoad`], while it can run.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) work: Work,
    /// When it should be done, if it was admitted under a target.
    pub(super) due: Option<Nanos>,
}

#[derive(Default)]
pub(super) struct ClassLoad {
    /// The index of the class's default variant, which stands for the class.
    pub(super) class: usize,
    /// In the default variant, the indices of the others that have been seen.
    pub(super) others: [Option<usize>; Variant::COUNT - 1],
    pub(super) target: Option<Nanos>,
    pub(super) priority: Option<u32>,
    pub(super) weight: Option<f64>,
    pub(super) sizes: Sizes,
    /// The number of cores that it has lately kept busy.
    pub(super) usage: f64,
    /// Its CPU time since `usage` was updated.
    pub(super) used: Nanos,
    pub(super) last_admitted: Nanos,
    runnable: usize,
    whole: usize,
    running_since: Vec<Nanos>,
    done: Nanos,
    left: Nanos,
    oversize: usize,
    oversize_done: Nanos,
    due: BTreeSet<(Nanos, ReservationId)>,
}

impl ClassLoad {
    pub(super) fn new(class: usize) -> Self {
        Self { class, ..Self::default() }
    }

    /// Another variant of this class, which has had no job.
    pub(super) fn new_variant(&self) -> Self {
        let &Self { class, target, priority, weight, .. } = self;
        Self { class, target, priority, weight, ..Self::default() }
    }

    /// The indices of the class's variants. Call it on the default one.
    pub(super) fn variants(&self) -> impl Iterator<Item = usize> + use<> {
        [self.class].into_iter().chain(self.others.into_iter().flatten())
    }

    pub(super) fn add(&mut self, id: ReservationId, Demand { work, due }: Demand) {
        self.runnable += 1;
        match work {
            Work::Whole => self.whole += 1,
            Work::RunningSince(time) => self.running_since.push(time),
            Work::Partial { done, left } => {
                self.done += done;
                self.left += left;
            }
            Work::Oversize { done } => {
                self.oversize += 1;
                self.oversize_done += done;
                return;
            }
        }
        self.due.extend(due.map(|due| (due, id)));
    }

    pub(super) fn remove(&mut self, id: ReservationId, Demand { work, due }: Demand) {
        self.runnable -= 1;
        match work {
            Work::Whole => self.whole -= 1,
            Work::RunningSince(time) => {
                let index = self.running_since.iter().position(|&since| since == time);
                self.running_since.swap_remove(index.expect("it was added"));
            }
            Work::Partial { done, left } => {
                self.done = self.done - done;
                self.left = self.left - left;
            }
            Work::Oversize { done } => {
                self.oversize -= 1;
                self.oversize_done = self.oversize_done - done;
                return;
            }
        }
        if let Some(due) = due {
            self.due.remove(&(due, id));
        }
    }

    /// In seconds. It is at least `guess` while no job has ended.
    pub(super) fn mean_size(&self, guess: f64) -> f64 {
        self.sizes.mean(self.done.seconds(), guess.max(self.oversize_done.seconds()))
    }

    /// As `mean_size`, but it follows a rise sooner.
    pub(super) fn cautious_size(&self, guess: f64) -> f64 {
        self.sizes.cautious_mean(self.done.seconds(), guess.max(self.oversize_done.seconds()))
    }

    pub(super) fn runnable(&self) -> usize {
        self.runnable
    }

    pub(super) fn oversize(&self) -> usize {
        self.oversize
    }

    pub(super) fn first_due(&self) -> Option<Nanos> {
        self.due.first().map(|&(due, _)| due)
    }

    /// The seconds of work that its runnable jobs have left `now`, if one of a new class takes `guess`. An
    /// oversize job counts as `shared`, which is what it would get beside the newcomer.
    pub(super) fn work(&self, guess: f64, shared: f64, now: Nanos) -> f64 {
        let mean = self.cautious_size(guess);
        let running =
            self.running_since.iter().map(|&since| (mean - (now - since).seconds()).abs());
        let waiting = self.whole as f64 * mean + self.oversize as f64 * shared;
        waiting + self.left.seconds() + running.map(|left| left.min(mean)).sum::<f64>()
    }
}
