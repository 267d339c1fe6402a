//! Which queries arrive, and when.

use std::fmt;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64;
use rustix::time::{ClockId, clock_gettime};

use crate::Result;
use crate::contender::Contender;
use crate::stats::quantile;
use crate::tpch::{self, Tables};

pub const SCALE: f64 = 0.1;
pub const LOAD: f64 = 0.7;
const ORDERS: u64 = (1_500_000.0 * SCALE) as u64;
const LOOK_UP_SHARE: f64 = 0.75;
/// The TPC-H queries of the mix, which are equally likely.
const LARGE: [usize; 6] = [1, 3, 5, 6, 12, 18];
const CALIBRATION_ROUNDS: usize = 11;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    LookUp,
    Tpch(usize),
}

impl Kind {
    fn sql(self, random: &mut Pcg64) -> String {
        match self {
            Self::LookUp => tpch::look_up(random.random_range(0..ORDERS)),
            Self::Tpch(number) => tpch::query(number),
        }
    }

    fn share(self) -> f64 {
        match self {
            Self::LookUp => LOOK_UP_SHARE,
            Self::Tpch(_) => (1.0 - LOOK_UP_SHARE) / LARGE.len() as f64,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LookUp => f.write_str("look-up"),
            Self::Tpch(number) => write!(f, "Q{number}"),
        }
    }
}

pub struct Arrival {
    pub at: Duration,
    pub kind: Kind,
    pub sql: String,
    /// The CPU time that its kind needs.
    pub size: Duration,
}

pub struct Workload {
    /// The CPU time of each kind, with the look-up first.
    pub sizes: Vec<(Kind, Duration)>,
    /// Arrivals a second.
    pub rate: f64,
}

impl Workload {
    /// Measures the CPU time of each kind alone on plain tokio, and sets the rate that gives the load.
    pub fn calibrate(tables: &Tables, cores: usize) -> Result<Self> {
        let engine = Contender::Tokio.start(tables, cores)?;
        let mut random = Pcg64::seed_from_u64(0);
        let kinds = Vec::from_iter([Kind::LookUp].into_iter().chain(LARGE.map(Kind::Tpch)));
        let mut samples = vec![Vec::new(); kinds.len()];
        for _ in 0..CALIBRATION_ROUNDS {
            for (kind, samples) in kinds.iter().zip(&mut samples) {
                let sql = kind.sql(&mut random);
                let before = process_cpu_time()?;
                engine.send(&kind.to_string(), sql, Instant::now()).wait()?;
                samples.push((process_cpu_time()? - before).as_secs_f64());
            }
        }
        let medians =
            samples.into_iter().map(|times| Duration::from_secs_f64(quantile(times, 0.5)));
        let sizes = Vec::from_iter(kinds.into_iter().zip(medians));
        let mean: f64 = sizes.iter().map(|(kind, size)| kind.share() * size.as_secs_f64()).sum();
        Ok(Self { sizes, rate: LOAD * cores as f64 / mean })
    }

    /// Poisson arrivals for this long.
    pub fn arrivals(&self, seed: u32, length: Duration) -> Vec<Arrival> {
        let mut random = Pcg64::seed_from_u64(seed.into());
        let mut arrivals = Vec::new();
        let mut at = Duration::ZERO;
        loop {
            at += Duration::from_secs_f64(random.sample::<f64, _>(Exp1) / self.rate);
            if at >= length {
                return arrivals;
            }
            let is_look_up = random.random_bool(LOOK_UP_SHARE);
            let index = if is_look_up { 0 } else { random.random_range(1..self.sizes.len()) };
            let (kind, size) = self.sizes[index];
            arrivals.push(Arrival { at, kind, sql: kind.sql(&mut random), size });
        }
    }
}

pub fn process_cpu_time() -> Result<Duration> {
    Ok(clock_gettime(ClockId::ProcessCPUTime).try_into()?)
}
