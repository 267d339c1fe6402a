//! When requests arrive, and in what order contenders get them.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

/// A request, and when it is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival<R> {
    /// From the start of the run.
    pub at: Duration,
    /// What is to be sent.
    pub request: R,
}

/// Independent arrivals without end, `rate` a second on average, of the requests that `draw` gives.
pub fn poisson<R>(
    rate: f64,
    seed: u64,
    mut draw: impl FnMut(&mut Pcg64Mcg) -> R,
) -> impl Iterator<Item = Arrival<R>> {
    let (mut random, mut seconds) = (Pcg64Mcg::seed_from_u64(seed), 0.0);
    std::iter::repeat_with(move || {
        seconds += random.sample::<f64, _>(Exp1) / rate;
        let at = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        Arrival { at, request: draw(&mut random) }
    })
}

/// Poisson arrivals over `span`. `draw` is told a request's number, and gives it with its cost in seconds.
///
/// With a heavy tail, a short sample's load strays far from its expectation. So requests are drawn
/// until they add up to the load, and are then spread over the span.
pub fn poisson_at_load<R>(
    load: f64,
    span: Duration,
    seed: u64,
    draw: impl Fn(&mut Pcg64Mcg, usize) -> (R, f64),
) -> Vec<Arrival<R>> {
    let (mut numbers, mut work) = (0.., 0.0);
    let drawn = poisson(1.0, seed, |random| draw(random, numbers.next().unwrap_or_default()));
    let mut arrivals =
        Vec::from_iter(drawn.map_while(|Arrival { at, request: (request, cost) }| {
            (work < load * span.as_secs_f64()).then(|| {
                work += cost;
                Arrival { at, request }
            })
        }));
    let end = arrivals.last().map_or(Duration::ZERO, |last| last.at);
    arrivals.iter_mut().for_each(|one| one.at = span.mul_f64(one.at.div_duration_f64(end)));
    arrivals
}

/// Runs each of `contenders` once in each of the `rounds`, and gives the results by contender.
///
/// `run` is told the round and the contender's index. Each round has another first runner, so that
/// a change in the machine's speed affects them all.
///
/// # Errors
///
/// With the first run that fails.
pub fn take_turns<T, E>(
    contenders: usize,
    rounds: u64,
    mut run: impl FnMut(u64, usize) -> Result<T, E>,
) -> Result<Vec<Vec<T>>, E> {
    let mut results = Vec::from_iter((0..contenders).map(|_| Vec::new()));
    for (round, first) in (0..rounds).zip((0..contenders).cycle()) {
        for index in (first..contenders).chain(0..first) {
            results[index].push(run(round, index)?);
        }
    }
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_decides_the_arrivals_and_their_gaps_are_exponential() {
        let draw = |seed| Vec::from_iter(poisson(500.0, seed, RngExt::random::<u8>).take(50_000));
        let arrivals = draw(3);
        assert!(arrivals == draw(3) && arrivals != draw(4));
        for mean_gaps in [1, 3] {
            let gap = Duration::from_millis(2) * mean_gaps;
            let longer = arrivals.windows(2).filter(|pair| pair[1].at - pair[0].at > gap).count();
            assert!((longer as f64 / 50_000.0 - (-f64::from(mean_gaps)).exp()).abs() < 0.01);
        }
    }

    #[test]
    fn requests_add_up_to_the_load_and_fill_the_span() {
        let span = Duration::from_secs(4);
        let arrivals = poisson_at_load(0.5, span, 1, |_, number| (number, 0.25));
        assert!(arrivals.iter().map(|one| one.request).eq(0..8));
        assert!(arrivals.is_sorted_by_key(|one| one.at) && arrivals[7].at == span);
    }
}
