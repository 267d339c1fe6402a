//! The time for which a job has been runnable.

use quantime_policies::Nanos;

/// Adds up spans in one word: the starts are subtracted and the stops added.
#[derive(Clone, Copy, Default)]
pub(super) struct Stopwatch(i64);

impl Stopwatch {
    pub(super) fn started(now: Nanos) -> Self {
        let mut stopwatch = Self::default();
        stopwatch.start(now);
        stopwatch
    }

    #[inline]
    pub(super) fn start(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_sub_unsigned(now.get());
    }

    #[inline]
    pub(super) fn stop(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_add_unsigned(now.get());
    }

    /// The total of a stopwatch that is running.
    pub(super) fn total(mut self, now: Nanos) -> Nanos {
        self.stop(now);
        Nanos::new(self.0.try_into().unwrap_or(0))
    }
}
