//! A set of jobs, sorted by arrival.

use std::collections::{BTreeMap, VecDeque};

use crate::{JobId, JobState};

/// A job and its place in the order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) order: u64,
    pub(crate) job: JobId,
}

impl From<&JobState> for Place {
    fn from(job: &JobState) -> Self {
        Self { order: job.order, job: job.id }
    }
}

/// Shifting this many entries is cheaper than a tree, and never allocates.
const SHORT_SHIFT: usize = 64;

/// Jobs by arrival: O(1) at either end, where nearly all changes fall, and O(log n) between.
#[derive(Clone, Debug, Default)]
pub(crate) struct Line {
    /// Sorted. `None` is a hole left by a removal, and is never at an end.
    run: VecDeque<(u64, Option<JobId>)>,
    holes: usize,
    /// Jobs whose place is far from both ends of `run`.
    strays: BTreeMap<u64, JobId>,
}

impl Line {
    pub(crate) fn len(&self) -> usize {
        self.run.len() - self.holes + self.strays.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.run.is_empty() && self.strays.is_empty()
    }

    #[inline]
    pub(crate) fn insert(&mut self, place: Place) {
        let entry = (place.order, Some(place.job));
        match (self.run.front(), self.run.back()) {
            (Some(first), _) if place.order < first.0 => self.run.push_front(entry),
            (_, Some(last)) if place.order <= last.0 => self.insert_within(place),
            _ => self.run.push_back(entry),
        }
    }

    fn insert_within(&mut self, place: Place) {
        match self.search(place.order) {
            Ok(hole) => {
                self.run[hole].1 = Some(place.job);
                self.holes -= 1;
            }
            Err(index) if index.min(self.run.len() - index) <= SHORT_SHIFT => {
                self.run.insert(index, (place.order, Some(place.job)));
            }
            Err(_) => {
                self.strays.insert(place.order, place.job);
            }
        }
    }

    /// Takes out the job with this `order`, which must be in the line.
    #[inline]
    pub(crate) fn remove(&mut self, order: u64) {
        if self.run.front().is_some_and(|first| first.0 == order) {
            self.run.pop_front();
        } else if self.run.back().is_some_and(|last| last.0 == order) {
            self.run.pop_back();
        } else if let Ok(index) = self.search(order)
            && self.run[index].1.take().is_some()
        {
            self.holes += 1;
        } else {
            self.strays.remove(&order);
        }
        if self.holes > 0 {
            self.tidy();
        }
    }

    #[inline]
    pub(crate) fn oldest(&self) -> Option<Place> {
        let first = self.run.front().and_then(filled);
        if self.strays.is_empty() {
            return first;
        }
        first.into_iter().chain(self.strays.first_key_value().map(stray)).min()
    }

    pub(crate) fn youngest(&self) -> Option<Place> {
        self.run.back().and_then(filled).max(self.strays.last_key_value().map(stray))
    }

    #[inline]
    pub(crate) fn pop_oldest(&mut self) -> Option<Place> {
        self.oldest().inspect(|place| self.remove(place.order))
    }

    pub(crate) fn pop_youngest(&mut self) -> Option<Place> {
        self.youngest().inspect(|place| self.remove(place.order))
    }

    fn search(&self, order: u64) -> Result<usize, usize> {
        self.run.binary_search_by_key(&order, |entry| entry.0)
    }

    fn tidy(&mut self) {
        while self.run.front().is_some_and(|entry| entry.1.is_none()) {
            self.run.pop_front();
            self.holes -= 1;
        }
        while self.run.back().is_some_and(|entry| entry.1.is_none()) {
            self.run.pop_back();
            self.holes -= 1;
        }
        if self.holes * 2 > self.run.len() {
            self.run.retain(|entry| entry.1.is_some());
            self.holes = 0;
        }
    }
}

fn filled(&(order, job): &(u64, Option<JobId>)) -> Option<Place> {
    Some(Place { order, job: job? })
}

fn stray((&order, &job): (&u64, &JobId)) -> Place {
    Place { order, job }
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
            let mut line = Line::default();
            let mut plain = BTreeSet::new();
            for (action, index) in steps {
                let place = Place { order: index.into(), job: JobId::new(index) };
                match action {
                    0 => prop_assert_eq!(line.pop_oldest(), plain.pop_first()),
                    1 => prop_assert_eq!(line.pop_youngest(), plain.pop_last()),
                    _ if plain.insert(place) => line.insert(place),
                    _ => {
                        plain.remove(&place);
                        line.remove(place.order);
                    }
                }
                prop_assert_eq!(line.len(), plain.len());
                prop_assert!(line.holes * 2 <= line.run.len());
            }
            let rest: Vec<Place> = std::iter::from_fn(|| line.pop_oldest()).collect();
            prop_assert_eq!(rest, Vec::from_iter(plain));
        }
    }
}
