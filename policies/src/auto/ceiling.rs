//! How high a measured cost may be believed.
//!
//! A shared or throttled core can lose half its speed for a few tenths of a second, and until the
//! pace catches up that looks like dear switches. A real cost belongs to the workload, and lasts.

use crate::Nanos;

/// In CPU time. A rise is believed once it fills most of the samples, so after half a second.
const SAMPLE_EVERY: Nanos = Nanos::from_micros(100_000);
const SAMPLES: usize = 9;
/// The ceiling over the median, which leaves a real cost room to vary.
const HEADROOM: f32 = 2.0;

#[derive(Clone, Debug)]
pub(super) struct Ceiling {
    samples: [f32; SAMPLES],
    sample_due: Nanos,
    height: f32,
}

impl Default for Ceiling {
    /// At first every cost is believed, which is the safe side.
    fn default() -> Self {
        Self { samples: [f32::INFINITY; SAMPLES], sample_due: SAMPLE_EVERY, height: f32::INFINITY }
    }
}

impl Ceiling {
    /// `cost` was measured when jobs had been `served` for that long in all.
    pub(super) fn observe(&mut self, cost: f32, served: Nanos) {
        if served < self.sample_due {
            return;
        }
        self.sample_due = served + SAMPLE_EVERY;
        self.samples.rotate_left(1);
        self.samples[SAMPLES - 1] = cost;
        let mut samples = self.samples;
        self.height = HEADROOM * *samples.select_nth_unstable_by(SAMPLES / 2, f32::total_cmp).1;
    }

    /// In nanoseconds.
    #[inline]
    pub(super) fn height(&self) -> f32 {
        self.height
    }
}
