//! The workloads of the example `synthetic`: which requests come, and how large they are.

use std::time::Duration;

use clap::ValueEnum;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::Result;
use crate::costs::Costs;
use crate::http::{Lock, Request, Route};
use crate::open_loop::Arrival;
use crate::server::Rig;
use crate::traffic::{self, pareto, poisson};

/// What a request counts towards the load besides its size. It is fixed, so that a seed always
/// gives the same arrivals.
const HTTP_COST: Duration = Duration::from_micros(30);
/// The largest size of a cheap request.
pub const CHEAP: Duration = Duration::from_micros(20);

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// 90% pings, 7% a route of 3 ms, and 3% a route of Pareto sizes from 2 to 100 ms
    Routes,
    /// Half pings, and half a route of Pareto sizes from 0.2 to 100 ms
    Search,
    /// As search, holding one mutex for 10 µs in every 100
    Lock,
    /// As search, holding one mutex for 50 µs in every 100
    LockHalf,
    /// As search, holding one RwLock for 10 µs in every 100, one time in ten as a writer
    LockRw,
    /// One route: 99.5% take 20 µs, and the rest 30 ms
    Cache,
    /// One route: 99.98% take 20 µs, and the rest 150 ms
    Rare,
    /// 90% pings, and 10% calls of argon2, image and flate2 with Pareto sizes from 1 to 100 ms
    Libraries,
    /// As libraries, holding one mutex for the first tenth of each call
    LibrariesLock,
}

impl Workload {
    pub fn load(self) -> f64 {
        match self {
            Self::Libraries | Self::LibrariesLock => 0.7,
            Self::Routes | Self::Search => 0.65,
            Self::Lock | Self::LockHalf | Self::LockRw | Self::Cache => 0.6,
            Self::Rare => 0.4,
        }
    }

    fn draw(self, random: &mut Pcg64Mcg) -> Request {
        let lock = match self {
            Self::Lock => Some(Lock::Tenth),
            Self::LockHalf => Some(Lock::Half),
            Self::LockRw => Some(Lock::Rw),
            _ => None,
        };
        let (path, size) = match (self, random.random::<f64>()) {
            (Self::Routes, ..0.9) => return Request::Ping,
            (Self::Routes, ..0.97) => ("/fixed", 3e-3),
            (Self::Routes, _) => ("/varied", pareto(random, 2e-3..100e-3)),
            (Self::Cache, ..0.995) | (Self::Rare, ..0.9998) => ("/varied", CHEAP.as_secs_f64()),
            (Self::Cache, _) => ("/varied", 30e-3),
            (Self::Rare, _) => ("/varied", 150e-3),
            (_, ..0.5) => return Request::Ping,
            (_, _) => ("/varied", pareto(random, 0.2e-3..100e-3)),
        };
        Request::Synthetic { path, micros: (size * 1e6).round() as u32, lock }
    }
}

/// A workload on this machine, as fast as that is now.
pub struct Mix {
    workload: Workload,
    /// What the libraries cost, if it calls them.
    costs: Option<Costs>,
}

impl Mix {
    pub fn new(rig: &Rig, workload: Workload) -> Result<Self> {
        let takes_lock = workload == Workload::LibrariesLock;
        let routes = ["/compress", "/hash", "/resize"].map(|path| Route { path, takes_lock });
        let calls_libraries = takes_lock || workload == Workload::Libraries;
        let costs = calls_libraries.then(|| Costs::measure(rig, &routes)).transpose()?;
        Ok(Self { workload, costs })
    }

    pub fn arrivals(&self, load: f64, span: Duration, seed: u64) -> Vec<Arrival> {
        match &self.costs {
            Some(costs) => traffic::arrivals(costs, load, span, seed),
            None => poisson(load, span, seed, |random, _| {
                let request = self.workload.draw(random);
                (request, (self.size(request) + HTTP_COST).as_secs_f64())
            }),
        }
    }

    pub fn size(&self, request: Request) -> Duration {
        match (request, &self.costs) {
            (Request::Synthetic { micros, .. }, _) => Duration::from_micros(micros.into()),
            (Request::Heavy { .. }, Some(costs)) => Duration::from_secs_f64(costs.of(request)),
            _ => Duration::ZERO,
        }
    }
}
