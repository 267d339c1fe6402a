//! How fast the core is now, against when the work was sized.
//!
//! A core's frequency drifts by a tenth within seconds, and its warm cache by a third as other
//! virtual machines use it. Either would change the real load from one contender to the next. Neither
//! measure here can see the cost of a switch, so following them hides none of that.

use std::hint::black_box;
use std::sync::OnceLock;

use quantime_policies::Nanos;

/// A microsecond or two.
const PROBE_MULTIPLIES: u64 = 1_024;
/// Their median ignores the probes that an interrupt hits.
const PROBES: usize = 5;

/// Warm work is averaged over this long.
const WARM_WINDOW: Nanos = Nanos::from_micros(500);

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

pub struct Drift {
    usual: f64,
    recent: [u64; PROBES],
    factor: f64,
    /// What warm work should have taken, and what it took, in this window. Once there is any, it sets the factor.
    warm: Option<(Nanos, Nanos)>,
}

impl Drift {
    pub fn new(counter: &quanta::Clock) -> Self {
        static USUAL: OnceLock<f64> = OnceLock::new();
        let usual = *USUAL.get_or_init(|| median([(); 5_001].map(|()| probe(counter))));
        let recent = [(); PROBES].map(|()| probe(counter));
        Self { usual, recent, factor: usual / median(recent), warm: None }
    }

    /// A job whose working set was already in the cache `took` this long for work that was `expected` to.
    pub fn observe_warm(&mut self, expected: Nanos, took: Nanos) {
        let (all_expected, all_took) = self.warm.get_or_insert_default();
        *all_expected += expected;
        *all_took += took;
        if *all_took >= WARM_WINDOW {
            self.factor = all_expected.seconds() / all_took.seconds();
            self.warm = Some(Default::default());
        }
    }

    /// Times a chain of multiplications, which touches no memory.
    pub fn update(&mut self, counter: &quanta::Clock) {
        if self.warm.is_some() {
            return;
        }
        self.recent.rotate_left(1);
        self.recent[PROBES - 1] = probe(counter);
        self.factor = self.usual / median(self.recent);
    }

    /// How long `span` would have taken at the usual speed.
    pub fn corrected(&self, span: Nanos) -> Nanos {
        Nanos::new((span.get() as f64 * self.factor + 0.5) as u64)
    }
}
