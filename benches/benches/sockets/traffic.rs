//! The mix of requests, and when they arrive.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::costs::Costs;
use crate::http::Request;
use crate::open_loop::Arrival;

const HEAVY_SHARE: f64 = 0.1;
/// The cost of a heavy request is bounded Pareto, in seconds.
const ALPHA: f64 = 1.1;
const LEAST: f64 = 1e-3;
const MOST: f64 = 100e-3;

/// Poisson arrivals over `span`.
///
/// With a heavy tail, a short sample's load strays far from its expectation. So requests are drawn
/// until they add up to the load, and are then spread over the span.
pub fn arrivals(costs: &Costs, load: f64, span: Duration, seed: u64) -> Vec<Arrival> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let tail = (LEAST / MOST).powf(ALPHA);
    let (mut work, mut clock, mut draws) = (0.0, 0.0, Vec::new());
    while work < load * span.as_secs_f64() {
        let request = if random.random_bool(HEAVY_SHARE) {
            costs.request_costing(
                LEAST * random.random_range(tail..1.0).powf(-1.0 / ALPHA),
                draws.len(),
            )
        } else {
            Request::Ping
        };
        work += costs.of(request);
        draws.push((clock, request));
        clock += random.sample::<f64, _>(Exp1);
    }
    let arrival = |(time, request)| Arrival { at: span.mul_f64(time / clock), request };
    draws.into_iter().map(arrival).collect()
}
