//! The hazard rates of one kind of job: at each age, the chance that a job ends there.
//!
//! A job counts at every age that it lives through, whether it later finishes, is cancelled or is
//! still running. So the tail does not look too light. Each bucket forgets by the number of jobs
//! that reach it, which makes memory short at common ages and long at rare ones.

use super::ages::{BUCKETS, start_of, width_of};

/// How many jobs a bucket remembers.
const MEMORY: f32 = 700.0;

#[derive(Clone, Debug)]
pub(super) struct Hazards {
    buckets: [Bucket; BUCKETS],
    /// The jobs that have ended in each bucket up to the last merge. These counts never decay, and
    /// are only for explanations.
    finished: [u64; BUCKETS],
    /// The oldest bucket that any job has reached.
    reach: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    /// A decaying count of the jobs that ended in this bucket.
    ended: f32,
    /// A decaying count of the jobs that ended in this bucket or lived through it.
    reached: f32,
    /// The jobs that have ended in this bucket since the last merge.
    newly_ended: u32,
    /// How many more jobs have newly lived through this bucket than through the one before.
    newly_passed: i32,
}

impl Default for Hazards {
    fn default() -> Self {
        Self { buckets: [Bucket::default(); BUCKETS], finished: [0; BUCKETS], reach: 0 }
    }
}

impl Hazards {
    /// Counts a job that has aged from the bucket `from` into the later bucket `to`.
    #[inline]
    pub(super) fn passed(&mut self, from: usize, to: usize) {
        self.buckets[from].newly_passed += 1;
        self.buckets[to].newly_passed -= 1;
        self.reach = self.reach.max(to);
    }

    /// Counts a job that has finished in `bucket`.
    #[inline]
    pub(super) fn ended(&mut self, bucket: usize) {
        self.buckets[bucket].newly_ended += 1;
        // A job from another core may end at an age that none has reached here.
        self.reach = self.reach.max(bucket);
    }

    pub(super) fn reach(&self) -> usize {
        self.reach
    }

    /// Moves the counts that `other` has not merged yet into this one's new counts.
    pub(super) fn take_new_counts(&mut self, other: &mut Self) {
        self.reach = self.reach.max(other.reach);
        for (own, other) in self.buckets.iter_mut().zip(&mut other.buckets[..=other.reach]) {
            own.newly_ended += std::mem::take(&mut other.newly_ended);
            own.newly_passed += std::mem::take(&mut other.newly_passed);
        }
    }

    /// Adds the new counts to the decaying ones, from which `chance` is computed.
    pub(super) fn merge_new_counts(&mut self) {
        let mut passed = 0;
        for (bucket, finished) in self.buckets[..=self.reach].iter_mut().zip(&mut self.finished) {
            *finished += u64::from(bucket.newly_ended);
            passed += bucket.newly_passed;
            let ended = bucket.newly_ended as f32;
            let reached = bucket.newly_ended as f32 + passed as f32;
            let kept = MEMORY / (MEMORY + reached);
            // Left to decay, it would become a subnormal number, and those are slow.
            let old_ends = if bucket.ended < 1e-6 { 0.0 } else { bucket.ended * kept };
            *bucket = Bucket {
                ended: old_ends + ended,
                reached: bucket.reached * kept + reached,
                ..Bucket::default()
            };
        }
    }

    /// Returns the chance that a job which reaches `bucket` ends in it.
    ///
    /// Without evidence, a job is as likely as not to live to twice its age. That guess gives
    /// least attained service, under which no job waits long for one of unknown size.
    pub(super) fn chance(&self, bucket: usize) -> f32 {
        let Bucket { ended, reached, .. } = self.buckets[bucket];
        let guess = (width_of(bucket) / start_of(bucket + 1).get() as f32).min(0.2);
        let prior_weight = 2.0 / (1.0 + reached);
        (ended + prior_weight * guess) / (reached + prior_weight)
    }

    /// Returns how many jobs have ever finished in each bucket, merged or not.
    pub(super) fn finished(&self) -> [u64; BUCKETS] {
        std::array::from_fn(|index| {
            self.finished[index] + u64::from(self.buckets[index].newly_ended)
        })
    }
}
