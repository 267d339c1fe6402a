//! A priority queue of jobs from which any job can be removed.

use crate::JobId;

/// A binary heap that knows where each job is. Every operation is O(log n).
#[derive(Clone, Debug)]
pub(crate) struct JobHeap<K> {
    entries: Vec<(K, JobId)>,
    /// The index in `entries` of each job, by job id. It means nothing for a job that is not in the
    /// heap.
    positions: Vec<u32>,
}

impl<K> Default for JobHeap<K> {
    fn default() -> Self {
        Self { entries: Vec::new(), positions: Vec::new() }
    }
}

impl<K: Copy + Ord> JobHeap<K> {
    /// Returns the least key, and its job.
    #[inline]
    pub(crate) fn first(&self) -> Option<(&K, JobId)> {
        self.entries.first().map(|(key, job)| (key, *job))
    }

    /// Adds `job`, which must not be in the heap.
    pub(crate) fn insert(&mut self, key: K, job: JobId) {
        if self.positions.len() <= job.index() {
            self.positions.resize(job.index() + 1, 0);
        }
        self.entries.push((key, job));
        self.sift_up(self.entries.len() - 1, (key, job));
    }

    /// Takes out `job`, which must be in the heap.
    pub(crate) fn remove(&mut self, job: JobId) {
        let mut hole = self.positions[job.index()] as usize;
        self.entries.swap_remove(hole);
        if let Some(&moved) = self.entries.get(hole) {
            // The last entry nearly always belongs near the bottom, so go there first.
            while let Some(child) = self.lesser_child(hole) {
                self.put(hole, self.entries[child]);
                hole = child;
            }
            self.sift_up(hole, moved);
        }
    }

    /// Returns the index of the child of `parent` that has the lesser key, if there is a child.
    fn lesser_child(&self, parent: usize) -> Option<usize> {
        let left = 2 * parent + 1;
        let left_key = &self.entries.get(left)?.0;
        Some(
            left + usize::from(self.entries.get(left + 1).is_some_and(|right| right.0 < *left_key)),
        )
    }

    /// Stores `entry` at the vacant index `hole`, or as far above it as its key belongs.
    fn sift_up(&mut self, mut hole: usize, entry: (K, JobId)) {
        while hole > 0 && entry.0 < self.entries[(hole - 1) / 2].0 {
            self.put(hole, self.entries[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        self.put(hole, entry);
    }

    /// Stores `entry` at `position`, and records that position for its job.
    fn put(&mut self, position: usize, entry: (K, JobId)) {
        self.positions[entry.1.index()] = position as u32;
        self.entries[position] = entry;
    }
}
