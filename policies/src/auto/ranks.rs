//! Gittins ranks by age, rounded to levels.
//!
//! A rank is the least expected CPU time for each job finished, over every age at which one might
//! stop serving it. Lower goes first. `Ranks::update` goes from the oldest age bucket to the
//! youngest:
//!
//! 1. Start an interval of ages with this bucket alone.
//! 2. Extend it with the best intervals of later ages, for as long as they earn as much reward for
//!    their work. They are kept on a stack, so the whole pass takes linear time.
//! 3. The bucket's rank is the interval's work over its reward, divided by the kind's cost of
//!    delay.
//! 4. Round the rank's logarithm to a level, and note the next bucket whose level is worse.

use std::sync::LazyLock;

use super::ages::{BUCKETS, LAST, bucket_of, start_of, width_of};
use super::hazards::Hazards;
use crate::Nanos;

pub(super) const LEVELS: usize = 128;
pub(super) const LEVELS_PER_DOUBLING: f32 = 3.0;
/// Level 0 is a rank of 2^10 ns.
const FIRST_DOUBLING: f32 = 10.0;
/// A level changes only when the rank is this far from it, or noise would reorder equal jobs.
const HYSTERESIS: f32 = 0.8;
/// The reward for finishing a job is its size to the power of minus this. The exponent is too small
/// to cost the mean response much. Where the mean is indifferent it favours small jobs, whose
/// slowdown is worst.
pub(super) const SIZE_WEIGHTING: f32 = 0.3;

/// The size in nanoseconds at which the reward would be 1.
const UNIT_SIZE: f32 = 1e3;

/// The reward for finishing a job, by the bucket in which it ends.
static REWARDS: LazyLock<[f32; BUCKETS]> = LazyLock::new(|| {
    let middle = |bucket: usize| start_of(bucket).get() as f32 + width_of(bucket) / 2.0;
    std::array::from_fn(|bucket| (middle(bucket) / UNIT_SIZE).powf(-SIZE_WEIGHTING))
});

/// For each level, the size in nanoseconds of a job that would have it if its size were certain.
pub(super) static TIMES: LazyLock<[f32; LEVELS]> = LazyLock::new(|| {
    let rank = |level: usize| (FIRST_DOUBLING + level as f32 / LEVELS_PER_DOUBLING).exp2();
    std::array::from_fn(|level| {
        (rank(level) / UNIT_SIZE).powf(1.0 / (1.0 + SIZE_WEIGHTING)) * UNIT_SIZE
    })
});

/// Returns the level of a job that is certain to take this `time`, and whose delay has this `cost`.
pub(super) fn level_for(time: f32, cost: f32) -> usize {
    let rank = time / (REWARDS[bucket_of(Nanos::new(time as u64))] * cost);
    (((rank.log2() - FIRST_DOUBLING) * LEVELS_PER_DOUBLING + 0.5) as usize).min(LEVELS - 1)
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rank {
    /// The level at which the job is queued. A lower one goes first.
    pub(super) level: usize,
    /// The expected nanoseconds of work for each job finished. It shows what a change of order
    /// saves.
    pub(super) time: f32,
}

/// The ranks of one kind of job, by age bucket.
#[derive(Clone, Debug)]
pub(super) struct Ranks {
    levels: [u8; BUCKETS],
    /// For each bucket, the rank without size weighting: the nanoseconds for each job finished.
    times: [f32; BUCKETS],
    /// For each bucket, the likely size in nanoseconds of a job that ends in its best interval.
    sizes: [f32; BUCKETS],
    /// For each bucket, the first later one whose level is worse.
    worse_at: [u8; BUCKETS],
    /// The buckets from here on still have their first guess.
    learned_to: usize,
}

/// The expected outcome of serving a job through some buckets, given that it has reached the first.
#[derive(Clone, Copy, Default)]
struct Interval {
    work: f32,
    ends: f32,
    reward: f32,
    survival: f32,
}

impl Ranks {
    /// Returns the ranks of a kind of which nothing is known, and whose delay has this `cost`.
    pub(super) fn new(cost: f32) -> Self {
        let mut ranks = Self {
            levels: [0; BUCKETS],
            times: [0.0; BUCKETS],
            sizes: [0.0; BUCKETS],
            worse_at: [0; BUCKETS],
            learned_to: BUCKETS,
        };
        ranks.update(&Hazards::default(), cost);
        ranks.learned_to = 0;
        ranks
    }

    /// Returns the rank of a job whose age is in `bucket`.
    #[inline]
    pub(super) fn at(&self, bucket: usize) -> Rank {
        Rank { level: self.levels[bucket].into(), time: self.times[bucket] }
    }

    /// Returns the likely size in nanoseconds of a job whose age is in `bucket`, if it ends soon.
    #[inline]
    pub(super) fn likely_size(&self, bucket: usize) -> f32 {
        self.sizes[bucket]
    }

    /// Returns the age until which the level of a job in `bucket` gets no worse.
    #[inline]
    pub(super) fn holds_until(&self, bucket: usize) -> Nanos {
        start_of(self.worse_at[bucket].into())
    }

    /// Computes the ranks from `hazards`, in time proportional to the buckets that jobs have
    /// reached.
    pub(super) fn update(&mut self, hazards: &Hazards, cost: f32) {
        // Past the oldest age seen, the rank only grows with age, so no best interval goes far there.
        self.learned_to = self.learned_to.max(hazards.reach() + 2).min(BUCKETS);
        let mut intervals = [Interval::default(); BUCKETS];
        let mut count = 0;
        for bucket in (0..self.learned_to).rev() {
            let chance = hazards.chance(bucket);
            let work = width_of(bucket) * (1.0 - chance / 2.0);
            let mut best = Interval {
                work,
                ends: chance,
                reward: chance * REWARDS[bucket],
                survival: 1.0 - chance,
            };
            let later = count;
            // The stack holds the best intervals of later ages, each worse than the one above it.
            while let Some(next) = intervals[..count].last()
                && next.reward * best.work >= best.reward * next.work
            {
                best.work += best.survival * next.work;
                best.ends += best.survival * next.ends;
                best.reward += best.survival * next.reward;
                best.survival = (best.survival * next.survival).max(1e-12);
                count -= 1;
            }
            self.set(bucket, best.work / (best.reward * cost), count < later);
            self.times[bucket] = (best.work / (best.ends * cost)).min(1e20);
            self.sizes[bucket] = UNIT_SIZE * (best.ends / best.reward).powf(1.0 / SIZE_WEIGHTING);
            intervals[count] = best;
            count += 1;
        }
    }

    /// Sets the level of `bucket`, once all later buckets are set. If it `pays_to_continue` into
    /// the next bucket, the level does not get worse there.
    fn set(&mut self, bucket: usize, rank: f32, pays_to_continue: bool) {
        let level = (rank.log2() - FIRST_DOUBLING) * LEVELS_PER_DOUBLING;
        if (level - f32::from(self.levels[bucket])).abs() > HYSTERESIS {
            self.levels[bucket] = ((level + 0.5) as u8).min(LEVELS as u8 - 1);
        }
        if pays_to_continue {
            self.levels[bucket] = self.levels[bucket].max(self.levels[bucket + 1]);
        }
        let mut worse = bucket + 1;
        while worse < LAST && self.levels[worse] <= self.levels[bucket] {
            worse = self.worse_at[worse].into();
        }
        self.worse_at[bucket] = worse.min(LAST) as u8;
    }
}
