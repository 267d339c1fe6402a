//! A queue of jobs in order of arrival, to which a job can return at its old position.

use std::collections::{BTreeMap, VecDeque};

use crate::{JobId, JobState};

/// A job and its number in the order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Arrival {
    pub(crate) order: u64,
    pub(crate) job: JobId,
}

impl From<&JobState> for Arrival {
    fn from(job: &JobState) -> Self {
        Self { order: job.order, job: job.id }
    }
}

/// Shifting up to this many entries of the deque is cheaper than a tree, and never allocates.
const SHORT_SHIFT: usize = 64;

/// Jobs by arrival: O(1) at either end, where nearly all changes fall, and O(log n) between.
#[derive(Clone, Debug, Default)]
pub(crate) struct ArrivalQueue {
    /// Entries sorted by order. `None` is a tombstone left by a removal, and is never at an end.
    deque: VecDeque<(u64, Option<JobId>)>,
    tombstones: usize,
    /// The jobs that would have had to be inserted far from both ends of `deque`.
    overflow: BTreeMap<u64, JobId>,
}

impl ArrivalQueue {
    pub(crate) fn len(&self) -> usize {
        self.deque.len() - self.tombstones + self.overflow.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.deque.is_empty() && self.overflow.is_empty()
    }

    /// Adds a job, which must not be in the queue.
    #[inline]
    pub(crate) fn insert(&mut self, arrival: Arrival) {
        let entry = (arrival.order, Some(arrival.job));
        match (self.deque.front(), self.deque.back()) {
            (Some(first), _) if arrival.order < first.0 => self.deque.push_front(entry),
            (_, Some(last)) if arrival.order <= last.0 => self.insert_within(arrival),
            _ => self.deque.push_back(entry),
        }
    }

    /// Adds a job that belongs between the ends of the deque.
    fn insert_within(&mut self, arrival: Arrival) {
        match self.search(arrival.order) {
            Ok(tombstone) => {
                self.deque[tombstone].1 = Some(arrival.job);
                self.tombstones -= 1;
            }
            Err(index) if index.min(self.deque.len() - index) <= SHORT_SHIFT => {
                self.deque.insert(index, (arrival.order, Some(arrival.job)));
            }
            Err(_) => {
                self.overflow.insert(arrival.order, arrival.job);
            }
        }
    }

    /// Takes out the job with this `order`, which must be in the queue.
    #[inline]
    pub(crate) fn remove(&mut self, order: u64) {
        if self.deque.front().is_some_and(|first| first.0 == order) {
            self.deque.pop_front();
        } else if self.deque.back().is_some_and(|last| last.0 == order) {
            self.deque.pop_back();
        } else if let Ok(index) = self.search(order)
            && self.deque[index].1.take().is_some()
        {
            self.tombstones += 1;
        } else {
            self.overflow.remove(&order);
        }
        if self.tombstones > 0 {
            self.compact();
        }
    }

    #[inline]
    pub(crate) fn oldest(&self) -> Option<Arrival> {
        let first = self.deque.front().and_then(from_deque);
        if self.overflow.is_empty() {
            return first;
        }
        first.into_iter().chain(self.overflow.first_key_value().map(from_overflow)).min()
    }

    pub(crate) fn youngest(&self) -> Option<Arrival> {
        self.deque
            .back()
            .and_then(from_deque)
            .max(self.overflow.last_key_value().map(from_overflow))
    }

    #[inline]
    pub(crate) fn pop_oldest(&mut self) -> Option<Arrival> {
        let arrival = self.oldest()?;
        self.remove(arrival.order);
        Some(arrival)
    }

    pub(crate) fn pop_youngest(&mut self) -> Option<Arrival> {
        let arrival = self.youngest()?;
        self.remove(arrival.order);
        Some(arrival)
    }

    fn search(&self, order: u64) -> Result<usize, usize> {
        self.deque.binary_search_by_key(&order, |entry| entry.0)
    }

    /// Drops the tombstones at both ends, and all of them once they are over half of the deque.
    fn compact(&mut self) {
        while self.deque.front().is_some_and(|entry| entry.1.is_none()) {
            self.deque.pop_front();
            self.tombstones -= 1;
        }
        while self.deque.back().is_some_and(|entry| entry.1.is_none()) {
            self.deque.pop_back();
            self.tombstones -= 1;
        }
        if self.tombstones * 2 > self.deque.len() {
            self.deque.retain(|entry| entry.1.is_some());
            self.tombstones = 0;
        }
    }
}

fn from_deque(&(order, job): &(u64, Option<JobId>)) -> Option<Arrival> {
    Some(Arrival { order, job: job? })
}

fn from_overflow((&order, &job): (&u64, &JobId)) -> Arrival {
    Arrival { order, job }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn behaves_as_a_sorted_set(steps in prop::collection::vec((0..20u8, 0..600u32), 0..3000)) {
            let mut queue = ArrivalQueue::default();
            let mut plain = BTreeSet::new();
            for (action, index) in steps {
                let arrival = Arrival { order: index.into(), job: JobId::new(index) };
                match action {
                    0 => prop_assert_eq!(queue.pop_oldest(), plain.pop_first()),
                    1 => prop_assert_eq!(queue.pop_youngest(), plain.pop_last()),
                    _ if plain.insert(arrival) => queue.insert(arrival),
                    _ => {
                        plain.remove(&arrival);
                        queue.remove(arrival.order);
                    }
                }
                prop_assert_eq!(queue.len(), plain.len());
                prop_assert!(queue.tombstones * 2 <= queue.deque.len());
            }
            let rest: Vec<Arrival> = std::iter::from_fn(|| queue.pop_oldest()).collect();
            prop_assert_eq!(rest, Vec::from_iter(plain));
        }
    }
}
