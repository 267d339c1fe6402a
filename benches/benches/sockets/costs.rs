//! What requests cost plain tokio in CPU time, HTTP included. Loads are stated in these terms.

use std::fmt;
use std::time::Duration;

use crate::client::Client;
use crate::http::Request;
use crate::open_loop::{Arrival, drive};
use crate::server::Rig;
use crate::{Result, stats};

/// The service refuses more.
const MOST_KIB: f64 = 8_192.0;

/// In seconds.
pub struct Costs {
    ping: f64,
    compress: f64,
    per_kib: f64,
}

impl Costs {
    pub fn measure(rig: &Rig) -> Result<Self> {
        const SMALL: u32 = 16;
        const LARGE: u32 = 512;
        let server = rig.start("--way tokio-inline", Duration::from_secs(10))?;
        let mut client = Client::connect(server.address, 64)?;
        // Spaced out, so that each pays for waking the server, as most do in a run.
        let mut cost = |request, count: u32, gap: Duration| -> Result<f64> {
            let arrival = |index| Arrival { at: gap * index, request, hangs_up: false };
            let before = server.cpu_time()?;
            drive(&mut client, &Vec::from_iter((0..count).map(arrival)), |_| Ok(()))?;
            Ok((server.cpu_time()? - before).as_secs_f64() / f64::from(count))
        };
        let mut rounds = Vec::new();
        for _ in 0..7 {
            rounds.push([
                cost(Request::Ping, 200, Duration::from_micros(500))?,
                cost(Request::Compress { kib: SMALL }, 40, Duration::from_millis(2))?,
                cost(Request::Compress { kib: LARGE }, 4, Duration::ZERO)?,
            ]);
        }
        let [ping, small, large] =
            [0, 1, 2].map(|index| stats::median(rounds.iter().map(|round| round[index])));
        let per_kib = (large - small) / f64::from(LARGE - SMALL);
        if ping <= 0.0 || per_kib <= 0.0 {
            return Err("the kernel reports no CPU time for the server".into());
        }
        Ok(Self { ping, compress: small - per_kib * f64::from(SMALL), per_kib })
    }

    pub fn of(&self, request: Request) -> f64 {
        match request {
            Request::Ping | Request::Panic => self.ping,
            Request::Compress { kib } => {
                self.ping.max(self.compress + self.per_kib * f64::from(kib))
            }
        }
    }

    /// The compression that costs about `seconds`.
    pub fn request_costing(&self, seconds: f64) -> Request {
        let kib = ((seconds - self.compress) / self.per_kib).round().clamp(1.0, MOST_KIB);
        Request::Compress { kib: kib as u32 }
    }
}

impl fmt::Display for Costs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [ping, per_kib] = [self.ping, self.per_kib].map(|seconds| seconds * 1e6);
        write!(
            f,
            "Under tokio-inline /ping costs {ping:.1} µs, and /compress {per_kib:.1} µs a KiB."
        )
    }
}
