//! The closed forms of the M/G/1 queue. Jobs that tie are served in order of arrival.

use quantime_policies::Rank;

use super::prediction::Curves;
use crate::Workload;
use crate::search::sorted_distinct;
use crate::sizes::Moments;

/// Its moments are all per second of arrivals, so that a first moment is a load.
pub(super) struct Classical<'a> {
    workload: &'a Workload,
    rate: f64,
    all: Moments,
}

/// The jobs that go ahead of some job even if they come later, and those that do if they came earlier.
#[derive(Clone, Copy)]
struct Rivals {
    better: Moments,
    no_worse: Moments,
}

impl Rivals {
    /// The wait before first service, behind work of this `second_moment`.
    fn wait(self, second_moment: f64) -> f64 {
        second_moment / (2.0 * (1.0 - self.better.first) * (1.0 - self.no_worse.first))
    }

    fn response_if_preemptive(self, size: f64) -> f64 {
        self.wait(self.no_worse.second) + size / (1.0 - self.better.first)
    }
}

impl<'a> Classical<'a> {
    pub(super) fn new(workload: &'a Workload) -> Self {
        let rate = workload.rate();
        Self { workload, rate, all: workload.above(-1.0) * rate }
    }

    fn larger(&self, size: f64) -> Moments {
        self.workload.above(size) * self.rate
    }

    fn by_size(&self, size: f64) -> Rivals {
        let classes = self.workload.classes().iter();
        let equal: Moments = classes.map(|class| class.sizes.tail().at(size) * class.share).sum();
        let no_worse = self.all - self.larger(size);
        Rivals { better: no_worse - equal * self.rate, no_worse }
    }

    /// Pollaczek–Khinchine.
    pub(super) fn blind(&self) -> Curves {
        let wait = self.all.second / (2.0 * (1.0 - self.all.first));
        Curves::of(self.workload, |_, size| wait + size)
    }

    pub(super) fn priority(&self, ranks: &[Rank], preempts: bool) -> Curves {
        let total = |counts: &dyn Fn(&Rank) -> bool| -> Moments {
            let classes =
                self.workload.classes().iter().zip(ranks).filter(|(_, rank)| counts(rank));
            classes.map(|(class, _)| class.sizes.tail().whole() * (class.share * self.rate)).sum()
        };
        let rivals = |own: &Rank| Rivals {
            better: total(&|rank| rank < own),
            no_worse: total(&|rank| rank <= own),
        };
        let rivals: Vec<Rivals> = ranks.iter().map(rivals).collect();
        Curves::of(self.workload, |class, size| {
            if preempts {
                rivals[class].response_if_preemptive(size)
            } else {
                rivals[class].wait(self.all.second) + size
            }
        })
    }

    pub(super) fn sjf(&self) -> Curves {
        Curves::of(self.workload, |_, size| self.by_size(size).wait(self.all.second) + size)
    }

    pub(super) fn psjf(&self) -> Curves {
        Curves::of(self.workload, |_, size| self.by_size(size).response_if_preemptive(size))
    }

    /// A job meets every other as if that one were no larger than itself.
    pub(super) fn las(&self) -> Curves {
        Curves::of(self.workload, |_, size| {
            let larger = self.larger(size);
            let cut = self.all - larger + Moments::of_size(size) * larger.count;
            Rivals { better: cut, no_worse: cut }.response_if_preemptive(size)
        })
    }

    pub(super) fn srpt(&self) -> Curves {
        let mut curves = Curves::of(self.workload, |_, size| {
            let rivals = self.by_size(size);
            let larger = self.all.count - rivals.no_worse.count;
            rivals.wait(rivals.no_worse.second + larger * size * size)
        });
        // Once started, a job with t left is slowed by the load of the jobs smaller than t.
        let sizes = sorted_distinct(curves.0.iter().flatten().map(|(atom, _)| atom.size));
        let residences = sizes.iter().scan((0.0_f64, 0.0), |(last, total), &size| {
            *total +=
                (size - *last) / (1.0 - self.all.first + self.larger(last.midpoint(size)).first);
            *last = size;
            Some(*total)
        });
        let residences: Vec<f64> = residences.collect();
        for (atom, response) in curves.0.iter_mut().flatten() {
            *response += residences[sizes.partition_point(|&size| size < atom.size)];
        }
        curves
    }
}
