//! Histograms of times, with buckets that widen as the times grow.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use quantime_policies::Nanos;

use super::counter::Counter;

/// 16 buckets to each doubling, so the middle of one is within about 3% of any time in it.
const FINE_BITS: u32 = 4;
/// 2^42 ns is 73 minutes. The last bucket takes whatever is longer.
const TOP_BITS: u32 = 42;
const BUCKETS: usize = ((TOP_BITS - FINE_BITS + 1) << FINE_BITS) as usize;

#[inline]
fn bucket_of(nanos: u64) -> usize {
    let shift = (nanos | 1 << FINE_BITS).ilog2() - FINE_BITS;
    (((shift as usize) << FINE_BITS) + (nanos >> shift) as usize).min(BUCKETS - 1)
}

/// The least time in `bucket`, in nanoseconds.
fn start_of(bucket: usize) -> u64 {
    let shift = (bucket >> FINE_BITS).saturating_sub(1);
    ((bucket - (shift << FINE_BITS)) as u64) << shift
}

pub(super) struct LiveHistogram {
    buckets: Box<[Counter]>,
    /// The sum in two parts, since many long waits can fill 64 bits of nanoseconds in weeks.
    seconds: Counter,
    nanos: Counter,
}

impl Default for LiveHistogram {
    fn default() -> Self {
        let buckets = (0..BUCKETS).map(|_| Counter::default()).collect();
        Self { buckets, seconds: Counter::default(), nanos: Counter::default() }
    }
}

impl LiveHistogram {
    #[inline]
    pub(super) fn record(&self, time: Nanos) {
        self.buckets[bucket_of(time.get())].add(1);
        if time < Nanos::from_micros(1_000_000) {
            return self.nanos.add(time.get());
        }
        let time = Duration::from(time);
        self.seconds.add(time.as_secs());
        self.nanos.add(time.subsec_nanos().into());
    }

    pub(super) fn read(&self) -> Histogram {
        let counts = self.buckets.iter().map(Counter::get).enumerate();
        Histogram {
            counts: counts.filter(|&(_, count)| count > 0).collect(),
            sum: Duration::from_secs(self.seconds.get()) + Duration::from_nanos(self.nanos.get()),
        }
    }
}

/// How many jobs took how long. Quantiles are within about 3%, and the sum is exact.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Histogram {
    /// The buckets that are not empty, in order.
    counts: Vec<(usize, u64)>,
    sum: Duration,
}

impl Histogram {
    pub(super) fn merge(&mut self, other: &Self) {
        let mut counts = BTreeMap::new();
        for &(bucket, count) in self.counts.iter().chain(&other.counts) {
            *counts.entry(bucket).or_default() += count;
        }
        *self = Self { counts: counts.into_iter().collect(), sum: self.sum + other.sum };
    }

    /// How many times it holds.
    pub fn count(&self) -> u64 {
        self.counts.iter().map(|&(_, count)| count).sum()
    }

    /// Their sum.
    pub fn sum(&self) -> Duration {
        self.sum
    }

    /// Their mean, or `None` if there are none.
    pub fn mean(&self) -> Option<Duration> {
        let nanos = self.sum.as_nanos().checked_div(self.count().into())?;
        Some(Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)))
    }

    /// The time that a `share` of them, such as 0.99, did not exceed. `None` if there are none.
    ///
    /// # Panics
    ///
    /// If `share` is not from 0 to 1.
    #[track_caller]
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        assert!((0.0..=1.0).contains(&share), "invalid quantile {share}: expected 0 to 1");
        let mut left = (share * self.count() as f64).ceil() as u64;
        let reached = self.buckets().find(|&(_, count)| {
            left = left.saturating_sub(count);
            left == 0
        });
        reached.or_else(|| self.buckets().last()).map(|(time, _)| time)
    }

    /// The middle of each bucket that is not empty, with its count, from the shortest.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        self.counts.iter().map(|&(bucket, count)| {
            (Duration::from_nanos(start_of(bucket).midpoint(start_of(bucket + 1))), count)
        })
    }
}

impl fmt::Debug for Histogram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Histogram")
            .field("count", &self.count())
            .field("mean", &self.mean())
            .field("p99", &self.quantile(0.99))
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_meet_and_are_narrow() {
        for bucket in 0..BUCKETS {
            let (start, end) = (start_of(bucket), start_of(bucket + 1));
            assert_eq!((bucket_of(start), bucket_of(end - 1)), (bucket, bucket));
            assert!(end - start <= (start / 16).max(1));
        }
        assert_eq!(bucket_of(u64::MAX), BUCKETS - 1);
    }
}
