//! The mix of requests, and when they arrive.

use std::ops::Range;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::costs::Costs;
use crate::http::Request;
use crate::open_loop::Arrival;

const HEAVY_SHARE: f64 = 0.1;
/// In seconds.
const HEAVY_COSTS: Range<f64> = 1e-3..100e-3;

/// Pings, and the service's heavy routes.
pub fn arrivals(costs: &Costs, load: f64, span: Duration, seed: u64) -> Vec<Arrival> {
    poisson(load, span, seed, |random, number| {
        let request = if random.random_bool(HEAVY_SHARE) {
            costs.request_costing(pareto(random, HEAVY_COSTS), number)
        } else {
            Request::Ping
        };
        (request, costs.of(request))
    })
}

/// A draw from a bounded Pareto distribution.
pub fn pareto(random: &mut Pcg64Mcg, bounds: Range<f64>) -> f64 {
    const ALPHA: f64 = 1.1;
    let tail = (bounds.start / bounds.end).powf(ALPHA);
    bounds.start * random.random_range(tail..1.0).powf(-1.0 / ALPHA)
}

/// Poisson arrivals over `span`. `draw` is told a request's number, and gives it with its cost in seconds.
///
/// With a heavy tail, a short sample's load strays far from its expectation. So requests are drawn
/// until they add up to the load, and are then spread over the span.
pub fn poisson(
    load: f64,
    span: Duration,
    seed: u64,
    draw: impl Fn(&mut Pcg64Mcg, usize) -> (Request, f64),
) -> Vec<Arrival> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let (mut work, mut clock, mut draws) = (0.0, 0.0, Vec::new());
    while work < load * span.as_secs_f64() {
        let (request, cost) = draw(&mut random, draws.len());
        work += cost;
        draws.push((clock, request));
        clock += random.sample::<f64, _>(Exp1);
    }
    let arrival = |(time, request)| Arrival { at: span.mul_f64(time / clock), request };
    draws.into_iter().map(arrival).collect()
}
