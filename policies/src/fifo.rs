//! A first-in, first-out queue from which any item can be removed.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

/// Scanning this many entries is cheaper than noting one as stale, and never allocates.
const SHORT: usize = 32;

/// A first-in, first-out queue of distinct items, with removal in amortised O(1).
///
/// It suits a policy's queue of jobs, from which [`Policy::remove`](crate::Policy::remove) may take
/// any one. It costs no memory beyond the items themselves until one is removed.
///
/// ```
/// # use quantime_policies::{Fifo, JobId};
/// let mut queue = Fifo::default();
/// for index in 0..3 {
///     queue.push(JobId::new(index));
/// }
/// queue.remove(JobId::new(1));
/// assert_eq!(queue.pop(), Some(JobId::new(0)));
/// assert_eq!(queue.pop(), Some(JobId::new(2)));
/// ```
#[derive(Clone, Debug)]
pub struct Fifo<T> {
    entries: VecDeque<T>,
    /// The removed entries that are still in `entries`, or `None` while there are none.
    stale: Option<Box<Stale<T>>>,
}

/// Entries that were removed but not yet reached.
///
/// An item may be pushed again while its stale entries remain. They always lie
/// in front of its live one, so the first ones met are the ones to drop.
#[derive(Clone, Debug)]
struct Stale<T> {
    counts: HashMap<T, usize>,
    total: usize,
}

impl<T: Copy + Eq + Hash> Stale<T> {
    /// Uses up one stale mark of `item`, and returns whether it had one.
    fn take(&mut self, item: T) -> bool {
        let Some(count) = self.counts.get_mut(&item) else {
            return false;
        };
        *count -= 1;
        if *count == 0 {
            self.counts.remove(&item);
        }
        self.total -= 1;
        true
    }
}

impl<T> Default for Fifo<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), stale: None }
    }
}

impl<T: Copy + Eq + Hash> Fifo<T> {
    /// Whether no item is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        // The front entry is always live.
        self.entries.is_empty()
    }

    /// The item that [`pop`](Self::pop) would return.
    #[inline]
    pub fn front(&self) -> Option<T> {
        self.entries.front().copied()
    }

    /// Adds `item`, which must not be queued, at the back.
    #[inline]
    pub fn push(&mut self, item: T) {
        self.entries.push_back(item);
    }

    /// Adds `item`, which must not be queued, at the front.
    #[inline]
    pub(crate) fn push_front(&mut self, item: T) {
        if self.stale.as_ref().is_some_and(|stale| stale.counts.contains_key(&item)) {
            self.compact();
        }
        self.entries.push_front(item);
    }

    /// Takes the item at the front.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let item = self.entries.pop_front();
        if self.stale.is_some() {
            self.drop_stale_front();
        }
        item
    }

    /// Takes out `item`, which must be queued.
    pub fn remove(&mut self, item: T) {
        if self.front() == Some(item) {
            self.pop();
        } else if self.entries.back() == Some(&item) {
            self.entries.pop_back();
        } else if self.stale.is_none() && self.entries.len() <= SHORT {
            self.entries.retain(|&other| other != item);
        } else {
            let stale = self
                .stale
                .get_or_insert_with(|| Box::new(Stale { counts: HashMap::new(), total: 0 }));
            *stale.counts.entry(item).or_default() += 1;
            stale.total += 1;
            if stale.total * 2 > self.entries.len() {
                self.compact();
            }
        }
    }

    /// Drops stale entries until the front one is live.
    #[cold]
    fn drop_stale_front(&mut self) {
        if let Some(stale) = &mut self.stale {
            while self.entries.front().is_some_and(|&item| stale.take(item)) {
                self.entries.pop_front();
            }
        }
        self.stale.take_if(|stale| stale.total == 0);
    }

    /// Drops every stale entry.
    #[cold]
    fn compact(&mut self) {
        if let Some(mut stale) = self.stale.take() {
            self.entries.retain(|&item| !stale.take(item));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn behaves_as_a_plain_deque(steps in prop::collection::vec((0..12u8, 0..100u8), 0..600)) {
            let mut fifo = Fifo::default();
            let mut plain = VecDeque::new();
            for (action, item) in steps {
                if action == 0 {
                    prop_assert_eq!(fifo.pop(), plain.pop_front());
                } else if plain.contains(&item) {
                    fifo.remove(item);
                    plain.retain(|&other| other != item);
                } else if action == 1 {
                    fifo.push_front(item);
                    plain.push_front(item);
                } else {
                    fifo.push(item);
                    plain.push_back(item);
                }
                prop_assert_eq!(fifo.front(), plain.front().copied());
            }
        }
    }

    #[test]
    fn removed_entries_do_not_pile_up_behind_a_stuck_front() {
        let mut fifo = Fifo::default();
        fifo.push(0);
        fifo.push(1);
        for item in 2..10_000 {
            fifo.push(item);
            fifo.remove(item - 1);
        }
        assert!(fifo.entries.len() <= 2 * SHORT);
    }
}
