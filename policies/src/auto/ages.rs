//! Ages in buckets, four to each doubling, from 4 µs to a quarter of an hour.

use crate::Nanos;

/// Each doubling of age has 2 to the power of this many buckets.
const FINE_BITS: u32 = 2;
/// The first bucket holds every age below 2^12 ns.
const FIRST_BITS: u32 = 12;
const DOUBLINGS: usize = 28;

pub(super) const BUCKETS: usize = 1 + (DOUBLINGS << FINE_BITS);
/// The last bucket, which holds every greater age.
pub(super) const LAST: usize = BUCKETS - 1;

/// Returns the bucket that holds `age`.
#[inline]
pub(super) fn bucket_of(age: Nanos) -> usize {
    if age.get() < 1 << FIRST_BITS {
        return 0;
    }
    let bits = age.get().ilog2();
    let fine = (age.get() >> (bits - FINE_BITS)) as usize - (1 << FINE_BITS);
    (1 + (((bits - FIRST_BITS) as usize) << FINE_BITS) + fine).min(LAST)
}

/// Returns the least age in `bucket`.
#[inline]
pub(super) const fn start_of(bucket: usize) -> Nanos {
    let Some(index) = bucket.checked_sub(1) else { return Nanos::ZERO };
    let fine = (1 << FINE_BITS) + (index as u64 & ((1 << FINE_BITS) - 1));
    Nanos::new(fine << (FIRST_BITS - FINE_BITS + (index >> FINE_BITS) as u32))
}

/// Returns the span of ages in `bucket`, in nanoseconds.
pub(super) fn width_of(bucket: usize) -> f32 {
    (start_of(bucket + 1) - start_of(bucket)).get() as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_meet() {
        for bucket in 0..BUCKETS {
            let last_age = start_of(bucket + 1) - Nanos::new(1);
            assert_eq!((bucket_of(start_of(bucket)), bucket_of(last_age)), (bucket, bucket));
        }
        assert_eq!(bucket_of(Nanos::MAX), LAST);
    }
}
