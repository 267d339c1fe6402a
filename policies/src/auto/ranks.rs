//! Gittins ranks by age, rounded to levels.
//!
//! A rank is the least expected CPU time for each job finished, over every age at which one might
//! stop serving it. Lower goes first.

use std::sync::LazyLock;

use super::ages::{BUCKETS, LAST, start_of, width_of};
use super::hazards::Hazards;
use crate::Nanos;

pub(super) const LEVELS: usize = 128;
const LEVELS_PER_DOUBLING: f32 = 3.0;
/// Level 0 is a rank of 2^10 ns.
const FIRST_DOUBLING: f32 = 10.0;
/// A level changes only when the rank is this far from it, or noise would reorder equal jobs.
const STICKINESS: f32 = 0.8;
/// Finishing a job counts for its size to the power of minus this. It is too little to cost the
/// mean much, and where the mean is indifferent it favours small jobs, whose slowdown is worst.
const TILT: f32 = 0.3;

/// Smaller jobs, in nanoseconds, count as this large: nobody feels their slowdown.
const LEAST_SIZE: f32 = 20e3;
/// The size, in nanoseconds, whose finishing is worth 1.
const UNTILTED: f32 = 1e3;

/// What finishing a job is worth, by its bucket.
static WORTH: LazyLock<[f32; BUCKETS]> = LazyLock::new(|| {
    let middle = |bucket: usize| start_of(bucket).get() as f32 + width_of(bucket) / 2.0;
    std::array::from_fn(|bucket| (middle(bucket).max(LEAST_SIZE) / UNTILTED).powf(-TILT))
});

/// For each level, the size in nanoseconds of a job that would have it if its size were certain.
pub(super) static TIMES: LazyLock<[f32; LEVELS]> = LazyLock::new(|| {
    let rank = |level: usize| (FIRST_DOUBLING + level as f32 / LEVELS_PER_DOUBLING).exp2();
    std::array::from_fn(|level| (rank(level) / UNTILTED).powf(1.0 / (1.0 + TILT)) * UNTILTED)
});

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rank {
    /// It gives the order.
    pub(super) level: usize,
    /// It tells what a change of order would save, in nanoseconds.
    pub(super) time: f32,
}

#[derive(Clone, Debug)]
pub(super) struct Ranks {
    levels: [u8; BUCKETS],
    /// For each bucket, the rank without its tilt: the nanoseconds for each job finished.
    times: [f32; BUCKETS],
    /// For each bucket, the likely size in nanoseconds of a job that ends in its best stretch.
    sizes: [f32; BUCKETS],
    /// For each bucket, the first later one whose level is worse.
    worse_at: [u8; BUCKETS],
    /// The buckets from here on still have their first guess.
    learned_to: usize,
}

/// Serving a job through some buckets, given that it has reached the first.
#[derive(Clone, Copy, Default)]
struct Stretch {
    work: f32,
    ends: f32,
    worth: f32,
    survival: f32,
}

impl Ranks {
    /// For a kind of which nothing is known, whose delay has this `cost`.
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

    #[inline]
    pub(super) fn at(&self, bucket: usize) -> Rank {
        Rank { level: self.levels[bucket].into(), time: self.times[bucket] }
    }

    #[inline]
    pub(super) fn likely_size(&self, bucket: usize) -> f32 {
        self.sizes[bucket]
    }

    /// The age until which a job in `bucket` gets no worse.
    #[inline]
    pub(super) fn holds_until(&self, bucket: usize) -> Nanos {
        start_of(self.worse_at[bucket].into())
    }

    /// It takes time in proportion to the buckets that jobs have reached.
    pub(super) fn update(&mut self, hazards: &Hazards, cost: f32) {
        // Past the evidence the rank only grows with age, so no best stretch goes far there.
        self.learned_to = self.learned_to.max(hazards.reach() + 2).min(BUCKETS);
        let (mut stretches, mut count) = ([Stretch::default(); BUCKETS], 0);
        for bucket in (0..self.learned_to).rev() {
            let chance = hazards.chance(bucket);
            let work = width_of(bucket) * (1.0 - chance / 2.0);
            let mut best = Stretch {
                work,
                ends: chance,
                worth: chance * WORTH[bucket],
                survival: 1.0 - chance,
            };
            let later = count;
            // The best stretches of the later ages, each worse than the one before it.
            while let Some(next) = stretches[..count].last()
                && next.worth * best.work >= best.worth * next.work
            {
                best.work += best.survival * next.work;
                best.ends += best.survival * next.ends;
                best.worth += best.survival * next.worth;
                best.survival = (best.survival * next.survival).max(1e-12);
                count -= 1;
            }
            self.set(bucket, best.work / (best.worth * cost), count < later);
            self.times[bucket] = (best.work / (best.ends * cost)).min(1e20);
            self.sizes[bucket] = UNTILTED * (best.ends / best.worth).powf(1.0 / TILT);
            stretches[count] = best;
            count += 1;
        }
    }

    /// Later buckets have been set. A job that it `pays_to_go_on` serving must not get worse.
    fn set(&mut self, bucket: usize, rank: f32, pays_to_go_on: bool) {
        let level = (rank.log2() - FIRST_DOUBLING) * LEVELS_PER_DOUBLING;
        if (level - f32::from(self.levels[bucket])).abs() > STICKINESS {
            self.levels[bucket] = ((level + 0.5) as u8).min(LEVELS as u8 - 1);
        }
        if pays_to_go_on {
            self.levels[bucket] = self.levels[bucket].max(self.levels[bucket + 1]);
        }
        let mut worse = bucket + 1;
        while worse < LAST && self.levels[worse] <= self.levels[bucket] {
            worse = self.worse_at[worse].into();
        }
        self.worse_at[bucket] = worse.min(LAST) as u8;
    }
}
