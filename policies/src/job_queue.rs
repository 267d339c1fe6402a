//! A priority queue of jobs that takes O(1) for jobs that come in order.

use crate::JobId;
use crate::heap::JobHeap;

/// Stands for no job, at the end of the list.
const NONE: u32 = u32::MAX;
/// In place of a link, it marks a job that is in the heap.
const IN_HEAP: u32 = u32::MAX - 1;

/// A sorted list, and a heap for the jobs that fit at neither end of it. Any job can be removed.
///
/// Jobs of equal rank come in order, and so do waits, so the heap is often empty.
#[derive(Clone, Debug)]
pub(crate) struct JobQueue<K> {
    /// By job id. A node means nothing for a job that is not queued.
    nodes: Vec<Node<K>>,
    first: u32,
    last: u32,
    heap: JobHeap<K>,
}

#[derive(Clone, Copy, Debug)]
struct Node<K> {
    key: K,
    before: u32,
    after: u32,
}

impl<K> Default for JobQueue<K> {
    fn default() -> Self {
        Self { nodes: Vec::new(), first: NONE, last: NONE, heap: JobHeap::default() }
    }
}

impl<K: Copy + Ord> JobQueue<K> {
    /// Returns the least key, and its job.
    #[inline]
    pub(crate) fn first(&self) -> Option<(&K, JobId)> {
        let listed = self.key_at(self.first).map(|key| (key, JobId::new(self.first)));
        match self.heap.first() {
            Some(top) if listed.is_none_or(|listed| top.0 < listed.0) => Some(top),
            _ => listed,
        }
    }

    /// Adds `job`, which must not be queued.
    #[inline(always)]
    pub(crate) fn insert(&mut self, key: K, job: JobId) {
        let (before, after) = if self.key_at(self.last).is_none_or(|last| *last <= key) {
            (self.last, NONE)
        } else if self.key_at(self.first).is_some_and(|first| key < *first) {
            (NONE, self.first)
        } else {
            self.heap.insert(key, job);
            (IN_HEAP, IN_HEAP)
        };
        let node = Node { key, before, after };
        if self.nodes.len() <= job.index() {
            self.nodes.resize(job.index() + 1, node);
        }
        self.nodes[job.index()] = node;
        if before != IN_HEAP {
            *self.link_after(before) = job.index() as u32;
            *self.link_before(after) = job.index() as u32;
        }
    }

    /// Takes out `job`, which must be queued, and gives its key.
    #[inline(always)]
    pub(crate) fn remove(&mut self, job: JobId) -> K {
        let Node { key, before, after } = self.nodes[job.index()];
        if before == IN_HEAP {
            self.heap.remove(job);
        } else {
            *self.link_after(before) = after;
            *self.link_before(after) = before;
        }
        key
    }

    #[inline]
    fn key_at(&self, index: u32) -> Option<&K> {
        self.nodes.get(index as usize).map(|node| &node.key)
    }

    /// Returns the link to what follows the node at `index`, or to the first node for `NONE`.
    #[inline]
    fn link_after(&mut self, index: u32) -> &mut u32 {
        self.nodes.get_mut(index as usize).map_or(&mut self.first, |node| &mut node.after)
    }

    /// Returns the link to what precedes the node at `index`, or to the last node for `NONE`.
    #[inline]
    fn link_before(&mut self, index: u32) -> &mut u32 {
        self.nodes.get_mut(index as usize).map_or(&mut self.last, |node| &mut node.before)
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
        fn the_least_key_is_first(toggles in prop::collection::vec((0..60u32, any::<u8>()), 0..500)) {
            let mut queue = JobQueue::default();
            let mut plain = BTreeMap::new();
            for (index, key) in toggles {
                let job = JobId::new(index);
                if let Some(key) = plain.remove(&job) {
                    prop_assert_eq!(queue.remove(job), key);
                } else {
                    plain.insert(job, key);
                    queue.insert(key, job);
                }
                prop_assert_eq!(queue.first().map(|first| *first.0), plain.values().min().copied());
            }
        }
    }
}
