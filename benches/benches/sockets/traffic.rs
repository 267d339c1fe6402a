//! The mix of requests, and when they arrive.

use std::ops::Range;
use std::time::Duration;

pub use quantime_load::poisson_at_load as poisson;
use rand::RngExt;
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
