//! The figures of one run.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use super::contender::Contender;

/// A shorter request counts as this long in a slowdown, as it does in the simulator.
const SLOWDOWN_FLOOR: Duration = Duration::from_micros(20);

/// One measured request.
pub(super) struct Sample {
    pub(super) route: &'static str,
    pub(super) response: Duration,
    /// The response time of its handler on an idle runtime.
    pub(super) alone: Duration,
}

/// The response times of some requests. Each counts from the scheduled arrival to the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// How many requests were measured. With fewer than 100, a p99 is the worst of them.
    pub requests: usize,
    /// The mean response time.
    pub mean: Duration,
    /// The response time that 99% of the requests did not exceed.
    pub p99: Duration,
    /// The p99 of response time divided by the handler's time alone, which counts as at least 20 µs.
    pub p99_slowdown: f64,
}

impl Figures {
    /// There must be a sample.
    fn of(samples: &[&Sample]) -> Self {
        let responses = Vec::from_iter(samples.iter().map(|sample| sample.response));
        let slowdowns = samples
            .iter()
            .map(|sample| sample.response.div_duration_f64(sample.alone.max(SLOWDOWN_FLOOR)));
        Self {
            requests: samples.len(),
            mean: responses.iter().sum::<Duration>() / samples.len() as u32,
            p99: percentile_99(responses, Duration::cmp),
            p99_slowdown: percentile_99(slowdowns.collect(), f64::total_cmp),
        }
    }
}

/// What one contender did with the requests of one seed, leaving out the warm-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The runtime that served the requests.
    pub contender: Contender,
    /// The seed of the arrivals.
    pub seed: u64,
    /// The figures of all routes together.
    pub all: Figures,
    /// The figures of each route, by name. A route that drew no measured request is absent.
    pub routes: BTreeMap<&'static str, Figures>,
    /// The p99 of how late requests were sent. That delay is part of their response times, so a
    /// figure near it says more about the machine than about the contender.
    pub p99_send_delay: Duration,
}

impl Run {
    pub(super) fn new(
        contender: Contender,
        seed: u64,
        samples: &[Sample],
        p99_send_delay: Duration,
    ) -> Self {
        let mut by_route = BTreeMap::<_, Vec<_>>::new();
        for sample in samples {
            by_route.entry(sample.route).or_default().push(sample);
        }
        let routes = by_route.iter().map(|(&route, own)| (route, Figures::of(own))).collect();
        Self { contender, seed, all: Figures::of(&Vec::from_iter(samples)), routes, p99_send_delay }
    }
}

/// The least of the `values` that 99% of them do not exceed. There must be one.
pub(super) fn percentile_99<T: Copy>(mut values: Vec<T>, order: fn(&T, &T) -> Ordering) -> T {
    let rank = values.len() - values.len() / 100;
    *values.select_nth_unstable_by(rank - 1, order).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_exact_in_all_and_by_route() {
        let ms = Duration::from_millis;
        let slow = (1..=199).rev().map(|n| Sample { route: "slow", response: ms(n), alone: ms(2) });
        let quick = Sample { route: "quick", response: ms(300), alone: Duration::ZERO };
        let samples = Vec::from_iter(slow.chain([quick]));
        let run = Run::new(Contender::tokio(), 0, &samples, Duration::ZERO);

        let all = Figures { requests: 200, mean: ms(101), p99: ms(198), p99_slowdown: 99.0 };
        assert_eq!(run.all, all);
        assert_eq!(run.routes["slow"], Figures { requests: 199, mean: ms(100), ..all });
        let p99_slowdown = ms(300).div_duration_f64(SLOWDOWN_FLOOR);
        let quick = Figures { requests: 1, mean: ms(300), p99: ms(300), p99_slowdown };
        assert_eq!(run.routes["quick"], quick);
    }
}
