//! Jobs in order of deadline, in a tree that finds the first late one in O(log n).
//!
//! 1. Each node keeps a `Summary` of its subtree, as if those jobs ran back to back.
//! 2. `link` computes a node's summary again whenever its children change.
//! 3. A search goes down from the root, and adds up the summaries of the jobs that it passes. It
//!    stops at the first job that would be late.

use crate::splitmix::splitmix64;
use crate::{JobId, JobState, Nanos};

/// The order of jobs: by deadline, and then by arrival.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// The job's deadline, or `Nanos::MAX` if it has none.
    pub(super) deadline: Nanos,
    order: u64,
}

impl Key {
    pub(super) fn of(job: &JobState) -> Self {
        Self { deadline: job.deadline.unwrap_or(Nanos::MAX), order: job.order }
    }
}

/// The totals of some jobs that run back to back.
#[derive(Clone, Copy, Debug, Default)]
struct Summary {
    work: Nanos,
    /// The earliest start time at which one of the jobs would be late.
    late_from: Nanos,
    /// The job with the most work left, and that work.
    largest: Option<(Nanos, JobId)>,
}

impl Summary {
    const EMPTY: Self = Self { work: Nanos::ZERO, late_from: Nanos::MAX, largest: None };

    /// Returns the summary of these jobs followed by those of `next`.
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
    key: Key,
    own: Summary,
    subtree: Summary,
    before: Tree,
    after: Tree,
}

/// A treap: a search tree by key, and a heap by a hash of the order of arrival.
#[derive(Clone, Debug, Default)]
pub(super) struct Schedule {
    /// The node of each job, by job id.
    nodes: Vec<Node>,
    root: Tree,
}

impl Schedule {
    /// Adds `job`, which has this much `work` left.
    pub(super) fn insert(&mut self, job: JobId, key: Key, work: Nanos) {
        let late_from = if key.deadline == Nanos::MAX {
            Nanos::MAX
        } else {
            key.deadline + Nanos::new(1) - work
        };
        let own = Summary { work, late_from, largest: Some((work, job)) };
        self.nodes.resize(self.nodes.len().max(job.index() + 1), Node::default());
        self.nodes[job.index()] = Node { key, own, subtree: own, before: None, after: None };
        let (before, after) = self.split(self.root, key);
        let before = self.join(before, Some(job));
        self.root = self.join(before, after);
    }

    pub(super) fn remove(&mut self, job: JobId) {
        self.root = self.without(self.root, self.nodes[job.index()].key);
    }

    /// Returns the job with the earliest deadline.
    pub(super) fn first(&self) -> Option<(JobId, Key)> {
        let job = std::iter::successors(self.root, |job| self.nodes[job.index()].before).last()?;
        Some((job, self.nodes[job.index()].key))
    }

    /// Returns the first job if it would be late even if it started `now`.
    pub(super) fn first_if_late(&self, now: Nanos) -> Option<JobId> {
        self.first().map(|(job, _)| job).filter(|job| self.nodes[job.index()].own.is_late(now))
    }

    /// Finds the first job that would be late, and returns the largest among it and those before
    /// it.
    pub(super) fn largest_up_to_first_late(&self, now: Nanos) -> Option<JobId> {
        let mut tree = self.root.filter(|_| self.summary(self.root).is_late(now));
        let mut passed = Summary::EMPTY;
        loop {
            let node = &self.nodes[tree?.index()];
            let before = passed.then(self.summary(node.before));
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

    fn summary(&self, tree: Tree) -> Summary {
        tree.map_or(Summary::EMPTY, |job| self.nodes[job.index()].subtree)
    }

    /// Makes `job` the root of a tree with these children, and returns that tree.
    fn link(&mut self, before: Tree, job: JobId, after: Tree) -> Tree {
        let subtree =
            self.summary(before).then(self.nodes[job.index()].own).then(self.summary(after));
        let node = &mut self.nodes[job.index()];
        node.before = before;
        node.subtree = subtree;
        node.after = after;
        Some(job)
    }

    /// Splits `tree` into the jobs with keys below `at` and the rest.
    fn split(&mut self, tree: Tree, at: Key) -> (Tree, Tree) {
        let Some(job) = tree else { return (None, None) };
        let Node { key, before, after, .. } = self.nodes[job.index()];
        if key < at {
            let (middle, rest) = self.split(after, at);
            (self.link(before, job, middle), rest)
        } else {
            let (rest, middle) = self.split(before, at);
            (rest, self.link(middle, job, after))
        }
    }

    /// Joins two trees. Every key in `first` must be below every key in `second`.
    fn join(&mut self, first: Tree, second: Tree) -> Tree {
        let (Some(early), Some(late)) = (first, second) else { return first.or(second) };
        let left = self.nodes[early.index()];
        let right = self.nodes[late.index()];
        if splitmix64(left.key.order) < splitmix64(right.key.order) {
            let after = self.join(left.after, second);
            self.link(left.before, early, after)
        } else {
            let before = self.join(first, right.before);
            self.link(before, late, right.after)
        }
    }

    /// Removes the job with the key `gone` from `tree`, and returns what is left.
    fn without(&mut self, tree: Tree, gone: Key) -> Tree {
        let job = tree?;
        let Node { key, mut before, mut after, .. } = self.nodes[job.index()];
        match gone.cmp(&key) {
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
            let mut plain: BTreeMap<Key, (Nanos, JobId)> = BTreeMap::new();
            for (order, (index, deadline, work, now)) in (0..).zip(toggles) {
                let job = JobId::new(index);
                let work = Nanos::new(work);
                let now = Nanos::new(now);
                if plain.values().any(|entry| entry.1 == job) {
                    plain.retain(|_, entry| entry.1 != job);
                    schedule.remove(job);
                } else {
                    let key = Key { deadline: Nanos::new(deadline), order };
                    plain.insert(key, (work, job));
                    schedule.insert(job, key, work);
                }
                let mut end = now;
                let late = plain.iter().position(|(key, entry)| {
                    end += entry.0;
                    end > key.deadline
                });
                let largest = late.and_then(|late| plain.values().take(late + 1).max());
                prop_assert_eq!(schedule.largest_up_to_first_late(now), largest.map(|entry| entry.1));
                prop_assert_eq!(schedule.first_if_late(now).is_some(), late == Some(0));
            }
        }
    }
}
