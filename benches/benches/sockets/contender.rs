//! The ways to run the example `synthetic`, and one run of one of them.

use std::time::{Duration, Instant};

use clap::{Args, ValueEnum, value_parser};

use crate::client::{Client, Reply};
use crate::host::CoreTimes;
use crate::http::Answers;
use crate::latency::POOL;
use crate::mix::{CHEAP, Mix, Workload};
use crate::open_loop::drive_checked;
use crate::server::{Program, Rig};
use crate::stats::{mean, quantile};
use crate::{Result, seconds};

/// Added to a size, so that a ping has a slowdown too.
const SLOWDOWN_FLOOR: Duration = Duration::from_micros(100);
const WARM_UP: Duration = Duration::from_millis(500);

#[derive(Args)]
pub struct Settings {
    /// The workloads to run [default: all]
    #[arg(value_enum, value_name = "NAME")]
    workloads: Vec<Workload>,
    /// How many seeds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..=100))]
    pub seeds: u64,
    /// The length of each run
    #[arg(long, default_value = "1.5", value_parser = seconds)]
    pub seconds: Duration,
    /// The contenders to run, with commas between them [default: all]
    #[arg(long, value_enum, value_name = "CONTENDERS", value_delimiter = ',')]
    only: Vec<Contender>,
}

impl Settings {
    pub fn workloads(&self) -> Vec<Workload> {
        chosen(&self.workloads)
    }

    pub fn contenders(&self) -> Vec<Contender> {
        chosen(&self.only)
    }
}

/// All values if none was `asked` for.
fn chosen<T: ValueEnum + Copy + PartialEq>(asked: &[T]) -> Vec<T> {
    let all = T::value_variants().iter().copied();
    all.filter(|value| asked.is_empty() || asked.contains(value)).collect()
}

pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("none is skipped").get_name().to_owned()
}

/// Each name is a value of the server's `--way`.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Contender {
    SpawnSync,
    Layer,
    TokioInline,
    SpawnBlocking,
    Rayon,
    SchedIdle,
    NiceRuntime,
}

/// The cheap requests' p99, the heavy requests' p99, the p99 slowdown and the mean. Times are in ms.
pub type Measures = [f64; 4];

pub struct Run {
    pub contender: Contender,
    pub measures: Measures,
    /// The share of the time for which the server used a CPU.
    pub load: f64,
    pub steal: f64,
}

impl Contender {
    pub fn is_peer(self) -> bool {
        !matches!(self, Self::SpawnSync | Self::Layer)
    }

    pub fn run(
        self,
        rig: &Rig,
        settings: &Settings,
        mix: &Mix,
        load: f64,
        seed: u64,
    ) -> Result<Run> {
        let (flags, planned) = (format!("--way {}", name(self)), WARM_UP + settings.seconds);
        let server = rig.start_program(Program::Synthetic, &flags, planned)?;
        let (mut client, mut answers) =
            (Client::connect(server.address, POOL)?, Answers::default());
        drive_checked(&mut client, &mix.arrivals(load, WARM_UP, !seed), &mut answers)?;

        let arrivals = mix.arrivals(load, settings.seconds, seed);
        let (core_before, cpu_before) =
            (CoreTimes::read(rig.server_core)?, server.total_cpu_time()?);
        let start = Instant::now();
        let replies = drive_checked(&mut client, &arrivals, &mut answers)?;
        let load = (server.total_cpu_time()? - cpu_before).div_duration_f64(start.elapsed());
        let steal = CoreTimes::read(rig.server_core)?.since(core_before).steal;

        let millis = |reply: &Reply| reply.took.as_secs_f64() * 1e3;
        let slowdown =
            |reply: &Reply| reply.took.div_duration_f64(mix.size(reply.request) + SLOWDOWN_FLOOR);
        let (cheap, heavy): (Vec<_>, Vec<_>) =
            replies.iter().partition(|reply| mix.size(reply.request) <= CHEAP);
        let measures = [
            quantile(cheap.into_iter().map(millis), 0.99),
            quantile(heavy.into_iter().map(millis), 0.99),
            quantile(replies.iter().map(slowdown), 0.99),
            mean(&Vec::from_iter(replies.iter().map(millis))),
        ];
        Ok(Run { contender: self, measures, load, steal })
    }
}
