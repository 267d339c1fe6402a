//! Ranking a parallel job among the jobs of a further core, by its first arrival.
//!
//! In a pool, each arrival's order is a multiple of [`STEP`]. A part that comes late takes a free
//! number in the gap where it belongs.

use foldhash::HashSet;
use quantime_policies::Nanos;

pub(super) const STEP: u64 = 256;
/// When this many arrivals are remembered, every second one of the older half is forgotten.
const MOST_REMEMBERED: usize = 512;

#[derive(Default)]
pub(super) struct Orders {
    /// Times of arrival, which never fall, with their orders.
    arrivals: Vec<(Nanos, u64)>,
    /// The numbers in the gaps that are in use.
    taken: HashSet<u64>,
}

impl Orders {
    /// Remembers that the newest `order` went to a job that arrived `at` that time.
    pub(super) fn arrived(&mut self, at: Nanos, order: u64) {
        if self.arrivals.len() == MOST_REMEMBERED {
            let mut index = 0;
            self.arrivals.retain(|_| {
                index += 1;
                index % 2 == 1 || index > MOST_REMEMBERED / 2
            });
        }
        let at = self.arrivals.last().map_or(at, |&(last, _)| at.max(last));
        self.arrivals.push((at, order));
    }

    /// Takes an order ahead of the jobs that arrived after `at`, if any did.
    pub(super) fn take_earlier(&mut self, at: Nanos) -> Option<u64> {
        let &(_, next) = self.arrivals.get(self.arrivals.partition_point(|&(own, _)| own <= at))?;
        (next - STEP..).find(|&order| order % STEP != 0 && self.taken.insert(order))
    }

    pub(super) fn give_back(&mut self, order: u64) {
        self.taken.remove(&order);
    }
}

#[cfg(all(test, not(quantime_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_late_part_goes_between_the_arrivals_around_its_own() {
        let mut orders = Orders::default();
        (1..=10_000).for_each(|job| orders.arrived(Nanos::new(job * 10), job * STEP));
        assert!(orders.arrivals.len() <= MOST_REMEMBERED);
        assert_eq!(orders.take_earlier(Nanos::new(100_000)), None);
        assert_eq!(orders.take_earlier(Nanos::new(99_985)), Some(9_998 * STEP + 1));
        assert_eq!(orders.take_earlier(Nanos::new(99_986)), Some(9_998 * STEP + 2));
        orders.give_back(9_998 * STEP + 1);
        assert_eq!(orders.take_earlier(Nanos::new(99_985)), Some(9_998 * STEP + 1));
        assert_eq!(orders.take_earlier(Nanos::ZERO), Some(1));
    }

    #[test]
    fn a_full_gap_overflows_without_taking_an_arrival_s_order() {
        let mut orders = Orders::default();
        orders.arrived(Nanos::new(10), STEP);
        let taken = HashSet::from_iter((0..600).filter_map(|_| orders.take_earlier(Nanos::ZERO)));
        assert_eq!(taken.len(), 600);
        assert!(taken.iter().all(|order| order % STEP != 0));
    }
}
