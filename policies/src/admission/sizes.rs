//! The sizes of the recent jobs of one class, in seconds.

use std::collections::VecDeque;

/// Enough to see most of a heavy tail, and few enough to follow a change.
const REMEMBERED: usize = 256;
/// The latest few show a rise in sizes sooner.
const LATEST: usize = 8;

#[derive(Default)]
pub(super) struct Sizes {
    recent: VecDeque<f64>,
    sum: f64,
    sum_of_squares: f64,
    sum_of_latest: f64,
}

impl Sizes {
    pub(super) fn record(&mut self, size: f64) {
        if self.recent.len() == REMEMBERED {
            let forgotten = self.recent.pop_front().unwrap_or(0.0);
            self.sum -= forgotten;
            self.sum_of_squares -= forgotten * forgotten;
        }
        if let Some(index) = self.recent.len().checked_sub(LATEST) {
            self.sum_of_latest -= self.recent[index];
        }
        self.recent.push_back(size);
        self.sum_of_latest += size;
        self.sum += size;
        self.sum_of_squares += size * size;
    }

    /// The mean, or at least `guess` while no job has ended. `unfinished` is the CPU time that jobs
    /// in progress have had. Without it, a policy that ends small jobs first would hide the large ones.
    pub(super) fn mean(&self, unfinished: f64, guess: f64) -> f64 {
        match self.recent.len() {
            0 => unfinished.max(guess),
            count => (self.sum.max(0.0) + unfinished) / count as f64,
        }
    }

    /// As `mean`, but higher if the latest jobs were more than twice as large.
    pub(super) fn cautious_mean(&self, unfinished: f64, guess: f64) -> f64 {
        let mean = self.mean(unfinished, guess);
        let latest = (self.sum_of_latest + unfinished) / LATEST as f64;
        if latest > 2.0 * mean { latest } else { mean }
    }

    pub(super) fn variance(&self) -> f64 {
        let count = self.recent.len().max(1) as f64;
        (self.sum_of_squares / count - (self.sum / count).powi(2)).max(0.0)
    }

    /// The mean work that is left at `age`. A job that has outlived all others is taken to be half done.
    pub(super) fn left_at(&self, age: f64) -> f64 {
        let longer = self.recent.iter().map(|&size| size - age).filter(|&left| left > 0.0);
        let (count, sum) = longer.fold((0.0, 0.0), |(count, sum), left| (count + 1.0, sum + left));
        if count > 0.0 { sum / count } else { age }
    }
}
