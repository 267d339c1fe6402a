//! From requests to the figures of a run, and from runs to their medians.

use std::time::Duration;

/// A smaller request counts as this size in a slowdown, as it does in the simulator.
const SLOWDOWN_FLOOR: Duration = Duration::from_micros(20);

/// The least of `values` that this `share` of them do not exceed, or NaN if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    if values.is_empty() {
        return f64::NAN;
    }
    // A product that should be whole may come out just above it.
    let rank = ((values.len() as f64 * share - 1e-6).ceil() as usize).clamp(1, values.len());
    *values.select_nth_unstable_by(rank - 1, f64::total_cmp).1
}

/// The median of some runs, and how far they reach.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Spread {
    /// With an even number of runs, it is midway between two.
    pub median: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Spread {
    /// It leaves out each NaN, and is NaN if that leaves nothing.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()));
        if values.is_empty() {
            values.push(f64::NAN);
        }
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        let median = values[last / 2].midpoint(values[last.div_ceil(2)]);
        Self { median, min: values[0], max: values[last] }
    }
}

/// An answered request.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// From its scheduled arrival to its answer.
    pub response: Duration,
    /// What it takes on an idle server.
    pub size: Duration,
}

impl Sample {
    /// The response time divided by the size, which counts as at least 20 µs.
    pub fn slowdown(self) -> f64 {
        self.response.div_duration_f64(self.size.max(SLOWDOWN_FLOOR))
    }
}

/// The response times of some requests. Each counts from the scheduled arrival to the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// How many requests were measured. With fewer than 100, a p99 is the worst of them.
    pub requests: usize,
    /// The mean response time.
    pub mean: Duration,
    /// The response time that half of the requests did not exceed.
    pub p50: Duration,
    /// The response time that 99% of the requests did not exceed.
    pub p99: Duration,
    /// The p99 of response time divided by the time alone, which counts as at least 20 µs.
    pub p99_slowdown: f64,
}

impl Figures {
    /// `None` if there is no sample.
    #[doc(hidden)]
    pub fn of(samples: &[Sample]) -> Option<Self> {
        let responses = || samples.iter().map(|sample| sample.response);
        let mean = responses().sum::<Duration>().checked_div(samples.len() as u32)?;
        let [p50, p99] = [0.5, 0.99].map(|share| {
            Duration::from_secs_f64(quantile(responses().map(|time| time.as_secs_f64()), share))
        });
        let p99_slowdown = quantile(samples.iter().map(|sample| sample.slowdown()), 0.99);
        Some(Self { requests: samples.len(), mean, p50, p99, p99_slowdown })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_by_nearest_rank_with_small_sizes_floored() {
        let ms = Duration::from_millis;
        let quick = Sample { response: ms(300), size: Duration::ZERO };
        let slow = (1..=199).rev().map(|n| Sample { response: ms(n), size: ms(2) });
        let expected = Figures {
            requests: 200,
            mean: ms(101),
            p50: ms(100),
            p99: ms(198),
            p99_slowdown: 99.0,
        };
        assert_eq!(Figures::of(&Vec::from_iter(slow.chain([quick]))), Some(expected));
        assert_eq!((quick.slowdown(), Figures::of(&[])), (15_000.0, None));
    }
}
