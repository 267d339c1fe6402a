//! What one kind of job asks of the cores.

use std::collections::BTreeSet;

use super::sizes::Sizes;
use super::waits::Waits;
use crate::{Nanos, ReservationId, Variant};

/// The jobs of a class that are learned together: those of one variant, with size hints of about one size.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Kind {
    pub(super) variant: Variant,
    /// Hints are rounded down to a power of 4, so that the jobs of a kind are peers.
    pub(super) size: Option<Nanos>,
    units: Option<u64>,
}

impl Kind {
    pub(super) fn new(variant: Variant, size: Option<Nanos>, units: Option<u64>) -> Self {
        let round = |hint: u64| 1 << (hint.max(1).ilog2() & !1);
        let size = size.map(|size| Nanos::new(round(size.get())));
        Self { variant, size, units: units.filter(|_| size.is_none()).map(round) }
    }
}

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
    /// The index of the class's default kind, which stands for the class.
    pub(super) class: usize,
    /// In the default kind, the indices of the others that have been seen.
    pub(super) others: Vec<(Kind, usize)>,
    /// Its size until a job has ended, if it has hints.
    hint: Option<Nanos>,
    pub(super) target: Option<Nanos>,
    pub(super) priority: Option<u32>,
    pub(super) weight: Option<f64>,
    pub(super) sizes: Sizes,
    pub(super) waits: Waits,
    /// The backlog that it and its peers would have had at `last_offered`, if none were ever refused.
    pub(super) offered: f64,
    pub(super) last_offered: Nanos,
    /// The work that it had lately been admitted faster than the cores can do it, at `last_admitted`.
    pub(super) burst: f64,
    /// The number of cores that it has lately kept busy.
    pub(super) usage: f64,
    /// Its CPU time since `usage` was updated.
    pub(super) used: Nanos,
    pub(super) last_admitted: Nanos,
    runnable: usize,
    whole: usize,
    running_since: Vec<Nanos>,
    partial: usize,
    done: Nanos,
    left: Nanos,
    /// The work left at the mean age of the `partial` jobs, as of the last job to end.
    left_of_each: f64,
    oversize: usize,
    oversize_done: Nanos,
    due: BTreeSet<(Nanos, ReservationId)>,
}

impl ClassLoad {
    pub(super) fn new(class: usize) -> Self {
        Self { class, ..Self::default() }
    }

    /// Another kind of this class, which has had no job.
    pub(super) fn new_kind(&self, hint: Option<Nanos>) -> Self {
        let &Self { class, target, priority, weight, .. } = self;
        Self { class, target, priority, weight, hint, ..Self::default() }
    }

    /// The indices of the class's kinds. Call it on the default one.
    pub(super) fn kinds(&self) -> impl Iterator<Item = usize> {
        [self.class].into_iter().chain(self.others.iter().map(|&(_, index)| index))
    }

    pub(super) fn add(&mut self, id: ReservationId, Demand { work, due }: Demand) {
        self.runnable += 1;
        match work {
            Work::Whole => self.whole += 1,
            Work::RunningSince(time) => self.running_since.push(time),
            Work::Partial { done, left } => {
                self.partial += 1;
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
                self.partial -= 1;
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
        self.sizes.mean(self.done.seconds(), self.first_guess(guess))
    }

    /// As `mean_size`, but it follows a rise sooner.
    pub(super) fn cautious_size(&self, guess: f64) -> f64 {
        self.sizes.cautious_mean(self.done.seconds(), self.first_guess(guess))
    }

    /// Call it when a job has ended. One that is passed over makes no progress, so its own estimate goes stale.
    pub(super) fn revise_left(&mut self) {
        let age = (self.partial > 1).then(|| self.done.seconds() / self.partial as f64);
        self.left_of_each = age.map_or(0.0, |age| self.sizes.left_at(age));
    }

    fn first_guess(&self, guess: f64) -> f64 {
        self.hint.map_or(guess, Nanos::seconds).max(self.oversize_done.seconds())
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
        let left = self.left.seconds().max(self.partial as f64 * self.left_of_each);
        waiting + left + running.map(|left| left.min(mean)).sum::<f64>()
    }

    /// The same for the jobs that are waiting for I/O before their work. If one large job raised this,
    /// the refusals would leave the cores idle a whole wait later.
    pub(super) fn coming_work(&self, guess: f64, now: Nanos) -> f64 {
        self.waits.coming(now) as f64 * self.mean_size(guess)
    }
}
