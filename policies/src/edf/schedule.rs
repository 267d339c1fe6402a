//! Jobs in order of deadline, with enough kept of each subtree to find a late one in O(log n).

use crate::scramble::scramble;
use crate::{JobId, JobState, Nanos};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    /// `Nanos::MAX` for none.
    pub(super) deadline: Nanos,
    order: u64,
}

impl Place {
    pub(super) fn of(job: &JobState) -> Self {
        Self { deadline: job.deadline.unwrap_or(Nanos::MAX), order: job.order }
    }
}

/// What matters of some jobs that run back to back.
#[derive(Clone, Copy, Debug, Default)]
struct Run {
    work: Nanos,
    /// If they start at this time or later, one of them is late.
    late_from: Nanos,
    largest: Option<(Nanos, JobId)>,
}

impl Run {
    const EMPTY: Self = Self { work: Nanos::ZERO, late_from: Nanos::MAX, largest: None };

    fn then(self, next: Self) -> Self {
        let next_late_from =
            if next.late_from == Nanos::MAX { Nanos::MAX } else { next.late_from - self.work };
        Self {
            work: self.work + next.work,
            late_from: self.late_from.min(next_late_from),
            largest: self.largest.max(next.largest),
        }
    }

    fn is_late(self, start: Nanos) -> bool {
        self.late_from != Nanos::MAX && start >= self.late_from
    }
}

type Tree = Option<JobId>;

#[derive(Clone, Copy, Debug, Default)]
struct Node {
    place: Place,
    own: Run,
    subtree: Run,
    before: Tree,
    after: Tree,
}

/// A treap: a search tree by place, and a heap by a hash of the order of arrival.
#[derive(Clone, Debug, Default)]
pub(super) struct Schedule {
    /// By job id.
    nodes: Vec<Node>,
    root: Tree,
}

impl Schedule {
    pub(super) fn insert(&mut self, job: JobId, place: Place, work: Nanos) {
        let late_from = if place.deadline == Nanos::MAX {
            Nanos::MAX
        } else {
            place.deadline + Nanos::new(1) - work
        };
        let own = Run { work, late_from, largest: Some((work, job)) };
        self.nodes.resize(self.nodes.len().max(job.index() + 1), Node::default());
        self.nodes[job.index()] = Node { place, own, subtree: own, before: None, after: None };
        let (before, after) = self.split(self.root, place);
        let before = self.join(before, Some(job));
        self.root = self.join(before, after);
    }

    pub(super) fn remove(&mut self, job: JobId) {
        self.root = self.without(self.root, self.nodes[job.index()].place);
    }

    pub(super) fn first(&self) -> Option<(JobId, Place)> {
        let job = std::iter::successors(self.root, |job| self.nodes[job.index()].before).last()?;
        Some((job, self.nodes[job.index()].place))
    }

    pub(super) fn first_if_late(&self, now: Nanos) -> Option<JobId> {
        self.first().map(|(job, _)| job).filter(|job| self.nodes[job.index()].own.is_late(now))
    }

    pub(super) fn largest_up_to_first_late(&self, now: Nanos) -> Option<JobId> {
        let mut tree = self.root.filter(|_| self.run(self.root).is_late(now));
        let mut passed = Run::EMPTY;
        loop {
            let node = &self.nodes[tree?.index()];
            let before = passed.then(self.run(node.before));
            if before.is_late(now) {
                tree = node.before;
                continue;
            }
            passed = before.then(node.own);
            if passed.is_late(now) {
                return passed.largest.map(|(_, job)| job);
            }
            tree = node.after;
        }
    }

    fn run(&self, tree: Tree) -> Run {
        tree.map_or(Run::EMPTY, |job| self.nodes[job.index()].subtree)
    }

    fn link(&mut self, before: Tree, job: JobId, after: Tree) -> Tree {
        let subtree = self.run(before).then(self.nodes[job.index()].own).then(self.run(after));
        let node = &mut self.nodes[job.index()];
        (node.before, node.subtree, node.after) = (before, subtree, after);
        Some(job)
    }

    fn split(&mut self, tree: Tree, at: Place) -> (Tree, Tree) {
        let Some(job) = tree else { return (None, None) };
        let Node { place, before, after, .. } = self.nodes[job.index()];
        if place < at {
            let (middle, rest) = self.split(after, at);
            (self.link(before, job, middle), rest)
        } else {
            let (rest, middle) = self.split(before, at);
            (rest, self.link(middle, job, after))
        }
    }

    fn join(&mut self, first: Tree, second: Tree) -> Tree {
        let (Some(early), Some(late)) = (first, second) else { return first.or(second) };
        let (left, right) = (self.nodes[early.index()], self.nodes[late.index()]);
        if scramble(left.place.order) < scramble(right.place.order) {
            let after = self.join(left.after, second);
            self.link(left.before, early, after)
        } else {
            let before = self.join(first, right.before);
            self.link(before, late, right.after)
        }
    }

    fn without(&mut self, tree: Tree, gone: Place) -> Tree {
        let job = tree?;
        let Node { place, mut before, mut after, .. } = self.nodes[job.index()];
        match gone.cmp(&place) {
            std::cmp::Ordering::Equal => return self.join(before, after),
            std::cmp::Ordering::Less => before = self.without(before, gone),
            std::cmp::Ordering::Greater => after = self.without(after, gone),
        }
        self.link(before, job, after)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_job_to_drop_is_the_one_that_a_scan_finds(
            toggles in prop::collection::vec((0..40u32, 0..900u64, 1..40u64, 0..30u64), 0..300)
        ) {
            let mut schedule = Schedule::default();
            let mut plain: BTreeMap<Place, (Nanos, JobId)> = BTreeMap::new();
            for (order, (index, deadline, work, now)) in (0..).zip(toggles) {
                let (job, work, now) = (JobId::new(index), Nanos::new(work), Nanos::new(now));
                if plain.values().any(|entry| entry.1 == job) {
                    plain.retain(|_, entry| entry.1 != job);
                    schedule.remove(job);
                } else {
                    let place = Place { deadline: Nanos::new(deadline), order };
                    plain.insert(place, (work, job));
                    schedule.insert(job, place, work);
                }
                let mut end = now;
                let late = plain.iter().position(|(place, entry)| {
                    end += entry.0;
                    end > place.deadline
                });
                let largest = late.and_then(|late| plain.values().take(late + 1).max());
                prop_assert_eq!(schedule.largest_up_to_first_late(now), largest.map(|entry| entry.1));
                prop_assert_eq!(schedule.first_if_late(now).is_some(), late == Some(0));
            }
        }
    }
}
