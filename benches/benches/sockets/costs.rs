//! What requests cost plain tokio in CPU time, HTTP included. Loads are stated in these terms.

use std::fmt;
use std::time::Duration;

use crate::client::Client;
use crate::http::{Request, Route};
use crate::open_loop::{Arrival, drive};
use crate::server::Rig;
use crate::{Result, stats};

/// The service refuses more.
const MOST_KIB: f64 = 8_192.0;

/// In seconds.
pub struct Costs {
    ping: f64,
    heavy: Vec<RouteCost>,
}

struct RouteCost {
    route: Route,
    fixed: f64,
    per_kib: f64,
}

impl Costs {
    pub fn measure(rig: &Rig, routes: &[Route]) -> Result<Self> {
        const SMALL: u32 = 16;
        const LARGE: u32 = 512;
        let server = rig.start("--way tokio-inline", Duration::from_secs(10))?;
        let mut client = Client::connect(server.address, 64)?;
        // Spaced out, so that each pays for waking the server, as most do in a run.
        let mut cost = |request, count: u32, gap: Duration| -> Result<f64> {
            let arrival = |index| Arrival { at: gap * index, request };
            let mut rounds = Vec::new();
            for _ in 0..7 {
                let before = server.cpu_time()?;
                drive(&mut client, &Vec::from_iter((0..count).map(arrival)), None, |_| Ok(()))?;
                rounds.push((server.cpu_time()? - before).as_secs_f64() / f64::from(count));
            }
            Ok(stats::median(rounds))
        };
        let ping = cost(Request::Ping, 200, Duration::from_micros(500))?;
        let mut heavy = Vec::new();
        for &route in routes {
            let small = cost(Request::Heavy { route, kib: SMALL }, 40, Duration::from_millis(2))?;
            let large = cost(Request::Heavy { route, kib: LARGE }, 4, Duration::ZERO)?;
            let per_kib = (large - small) / f64::from(LARGE - SMALL);
            heavy.push(RouteCost { route, fixed: small - per_kib * f64::from(SMALL), per_kib });
        }
        if ping <= 0.0 || heavy.iter().any(|cost| cost.per_kib <= 0.0) {
            return Err("the kernel reports no CPU time for the server".into());
        }
        Ok(Self { ping, heavy })
    }

    pub fn of(&self, request: Request) -> f64 {
        let Request::Heavy { route, kib } = request else { return self.ping };
        let cost = self.of_route(route);
        self.ping.max(cost.fixed + cost.per_kib * f64::from(kib))
    }

    /// The request that costs about `seconds`. Its `number` chooses among the routes.
    pub fn request_costing(&self, seconds: f64, number: usize) -> Request {
        self.request_on(self.heavy[number % self.heavy.len()].route, seconds)
    }

    /// The request on `route` that costs about `seconds`.
    pub fn request_on(&self, route: Route, seconds: f64) -> Request {
        let RouteCost { fixed, per_kib, .. } = self.of_route(route);
        let kib = ((seconds - fixed) / per_kib).round().clamp(1.0, MOST_KIB);
        Request::Heavy { route, kib: kib as u32 }
    }

    fn of_route(&self, route: Route) -> &RouteCost {
        self.heavy.iter().find(|cost| cost.route == route).expect("it was measured")
    }
}

impl fmt::Display for Costs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Under tokio-inline /ping costs {:.1} µs", self.ping * 1e6)?;
        for RouteCost { route, per_kib, .. } in &self.heavy {
            write!(f, ", {} {:.1} µs a KiB", route.path, per_kib * 1e6)?;
        }
        write!(f, ".")
    }
}
