//! How fast the core's cycles are now, against when the program began.
//!
//! A core's frequency drifts by a tenth within seconds, which at load 0.8 moves response times by
//! half. A short chain of multiplications measures that, and nothing else: it touches no memory.

use std::hint::black_box;
use std::sync::OnceLock;

use quantime_policies::Nanos;

/// A microsecond or two.
const PROBE_MULTIPLIES: u64 = 1_024;
/// Their median ignores the probes that an interrupt hits.
const PROBES: usize = 5;

/// Each needs the result of the one before.
#[inline]
pub fn multiply(start: u64, count: u64) -> u64 {
    (0..count).fold(start, |state, _| (state ^ state >> 29).wrapping_mul(0x2545_f491_4f6c_dd1d) | 1)
}

fn probe(counter: &quanta::Clock) -> u64 {
    let start = counter.raw();
    black_box(multiply(black_box(start), black_box(PROBE_MULTIPLIES)));
    counter.raw().saturating_sub(start).max(1)
}

fn median<const N: usize>(mut probes: [u64; N]) -> f64 {
    *probes.select_nth_unstable(N / 2).1 as f64
}

pub struct Pace {
    usual: f64,
    recent: [u64; PROBES],
    factor: f64,
}

impl Pace {
    pub fn new(counter: &quanta::Clock) -> Self {
        static USUAL: OnceLock<f64> = OnceLock::new();
        let usual = *USUAL.get_or_init(|| median([(); 5_001].map(|()| probe(counter))));
        let recent = [(); PROBES].map(|()| probe(counter));
        Self { usual, recent, factor: usual / median(recent) }
    }

    pub fn update(&mut self, counter: &quanta::Clock) {
        self.recent.rotate_left(1);
        self.recent[PROBES - 1] = probe(counter);
        self.factor = self.usual / median(self.recent);
    }

    /// How long the cycles of `span` would have taken at the usual frequency.
    pub fn steadied(&self, span: Nanos) -> Nanos {
        Nanos::new((span.get() as f64 * self.factor + 0.5) as u64)
    }
}
