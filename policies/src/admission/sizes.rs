//! The sizes of the recent jobs of one class, in seconds.

use std::collections::VecDeque;

/// Enough to see most of a heavy tail, and few enough to follow a change.
const REMEMBERED: usize = 256;
/// The latest few show a rise in sizes sooner.
const LATEST: usize = 8;

#[derive(Default)]
pub(super) struct Sizes {
    recent: VecDeque<f64>,
    recorded: usize,
    /// The most that one size counts for, so that an outlier says nothing of the jobs after it.
    ceiling: f64,
    mean: f64,
    variance: f64,
    /// The class's CPU time so far, and as it was when each of the latest jobs ended.
    used: f64,
    used_at_ends: [f64; LATEST],
}

impl Sizes {
    pub(super) fn add_used(&mut self, time: f64) {
        self.used += time;
    }

    pub(super) fn record(&mut self, size: f64, target: f64) {
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(size);
        self.used_at_ends[self.recorded % LATEST] = self.used;
        self.recorded += 1;
        // A full memory changes slowly, so most jobs are spared the sums.
        if self.recorded <= REMEMBERED || self.recorded.is_multiple_of(LATEST) {
            self.summarise(target);
        }
    }

    /// The largest size counts as the second largest. So do those over the `target`, once the latest jobs have none.
    fn summarise(&mut self, target: f64) {
        let any_lately = self.recent.iter().rev().take(LATEST).any(|&size| size >= target);
        let (mut largest, mut second) = (0.0_f64, 0.0_f64);
        for &size in self.recent.iter().filter(|&&size| any_lately || size < target) {
            (largest, second) = (largest.max(size), second.max(size.min(largest)));
        }
        let count = self.recent.len() as f64;
        self.ceiling = if count > 1.0 { second } else { largest };
        self.mean = self.counted().sum::<f64>() / count;
        self.variance = self.counted().map(|size| (size - self.mean).powi(2)).sum::<f64>() / count;
    }

    fn counted(&self) -> impl Iterator<Item = f64> {
        self.recent.iter().map(|size| size.min(self.ceiling))
    }

    pub(super) fn is_settled(&self) -> bool {
        self.recorded >= REMEMBERED
    }

    /// The share of the recent jobs that were smaller than `limit`, if those `unfinished` are not.
    pub(super) fn share_under(&self, limit: f64, unfinished: usize) -> f64 {
        let under = self.recent.iter().filter(|&&size| size < limit).count();
        under as f64 / (self.recent.len() + unfinished).max(1) as f64
    }

    /// The mean, or at least `guess` while no job has ended. `unfinished` is the CPU time that jobs
    /// in progress have had. Without it, a policy that ends small jobs first would hide the large ones.
    pub(super) fn mean(&self, unfinished: f64, guess: f64) -> f64 {
        match self.recent.len() {
            0 => unfinished.max(guess),
            count => self.mean + unfinished / count as f64,
        }
    }

    /// As `mean`, but higher if the class has lately used over twice that for each job that ended.
    pub(super) fn cautious_mean(&self, unfinished: f64, guess: f64) -> f64 {
        let mean = self.mean(unfinished, guess);
        let latest = (self.used - self.used_at_ends[self.recorded % LATEST]) / LATEST as f64;
        if latest > 2.0 * mean { latest } else { mean }
    }

    pub(super) fn variance(&self) -> f64 {
        self.variance
    }

    /// The mean work that is left at `age`. A job that has outlived all others is taken to be half done.
    pub(super) fn left_at(&self, age: f64) -> f64 {
        let longer = self.counted().map(|size| size - age).filter(|&left| left > 0.0);
        let (count, sum) = longer.fold((0.0, 0.0), |(count, sum), left| (count + 1.0, sum + left));
        if count > 0.0 { sum / count } else { age }
    }
}
