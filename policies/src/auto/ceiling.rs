//! An upper limit on the measured cost of a preemption, which filters out short spikes.
//!
//! A shared or throttled core can lose half its speed for a few tenths of a second. Until the
//! checkpoint rates adapt, that looks like costly preemptions. A real cost comes from the workload
//! and lasts, so the limit is a multiple of the median of recent samples.

use crate::Nanos;

/// The CPU time between samples. A rise moves the median after five of them, or half a second.
const SAMPLE_EVERY: Nanos = Nanos::from_micros(100_000);
const SAMPLES: usize = 9;
/// The limit as a multiple of the median, which leaves a real cost room to vary.
const HEADROOM: f32 = 2.0;

#[derive(Clone, Debug)]
pub(super) struct Ceiling {
    samples: [f32; SAMPLES],
    sample_due: Nanos,
    limit: f32,
}

impl Default for Ceiling {
    /// Starts with no limit, since a cost that is too high is safer than one that is too low.
    fn default() -> Self {
        Self { samples: [f32::INFINITY; SAMPLES], sample_due: SAMPLE_EVERY, limit: f32::INFINITY }
    }
}

impl Ceiling {
    /// Takes `cost` as a sample if one is due. `served` is the CPU time that all jobs have had.
    pub(super) fn observe(&mut self, cost: f32, served: Nanos) {
        if served < self.sample_due {
            return;
        }
        self.sample_due = served + SAMPLE_EVERY;
        self.samples.rotate_left(1);
        self.samples[SAMPLES - 1] = cost;
        let mut samples = self.samples;
        self.limit = HEADROOM * *samples.select_nth_unstable_by(SAMPLES / 2, f32::total_cmp).1;
    }

    /// Returns the highest cost to accept, in nanoseconds.
    #[inline]
    pub(super) fn limit(&self) -> f32 {
        self.limit
    }
}
