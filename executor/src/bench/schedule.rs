//! The requests of a run, which are drawn before it starts.

use std::time::Duration;

use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Arrival {
    /// From the start of the run.
    pub(super) time: Duration,
    /// An index into the handlers.
    pub(super) handler: usize,
}

/// Draws `count` independent arrivals, `rate` a second on average, with handlers chosen by weight.
pub(super) fn poisson(weights: &[f64], rate: f64, count: usize, seed: u64) -> Vec<Arrival> {
    let handlers = WeightedIndex::new(weights).expect("the weights have been checked");
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut seconds = 0.0;
    let next = || {
        seconds -= (1.0 - random.random::<f64>()).ln() / rate;
        Arrival {
            time: Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
            handler: random.sample(&handlers),
        }
    };
    std::iter::repeat_with(next).take(count).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_decides_the_arrivals() {
        let draw = |seed| poisson(&[1.0, 2.0], 50.0, 100, seed);
        assert_eq!(draw(3), draw(3));
        assert_ne!(draw(3), draw(4));
    }

    #[test]
    fn gaps_are_exponential_and_handlers_follow_their_weights() {
        let arrivals = poisson(&[6.0, 1.0, 3.0], 500.0, 50_000, 0);
        let assert_share = |count: usize, share: f64| {
            assert!((count as f64 / 50_000.0 - share).abs() < 0.01, "{count} for {share}");
        };
        for (handler, share) in [0.6, 0.1, 0.3].into_iter().enumerate() {
            assert_share(arrivals.iter().filter(|one| one.handler == handler).count(), share);
        }
        for mean_gaps in [1, 3] {
            let gap = Duration::from_millis(2) * mean_gaps;
            let longer = arrivals.windows(2).filter(|pair| pair[1].time - pair[0].time > gap);
            assert_share(longer.count(), (-f64::from(mean_gaps)).exp());
        }
    }
}
