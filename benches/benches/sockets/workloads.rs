//! Three ways to use quantime against the ways in which services move CPU work off tokio, on synthetic work.

use std::time::{Duration, Instant};

use clap::{Args, ValueEnum, value_parser};
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::client::{Client, Reply};
use crate::host::CoreTimes;
use crate::http::{Answers, Lock, Request};
use crate::latency::{POOL, take_turns};
use crate::open_loop::{Arrival, drive_checked};
use crate::server::{Program, Rig};
use crate::stats::{mean, quantile, spread};
use crate::traffic::{pareto, poisson};
use crate::{Result, seconds};

/// What a request counts towards the load besides its size. It is fixed, so that a seed always
/// gives the same arrivals.
const HTTP_COST: Duration = Duration::from_micros(30);
/// The largest size of a cheap request.
const CHEAP: Duration = Duration::from_micros(20);
/// Added to a size, so that a ping has a slowdown too.
const SLOWDOWN_FLOOR: Duration = Duration::from_micros(100);
const WARM_UP: Duration = Duration::from_millis(500);

#[derive(Args)]
pub struct Settings {
    /// The workloads to run [default: all]
    #[arg(value_enum, value_name = "NAME")]
    workloads: Vec<Workload>,
    /// How many seeds
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(1..=100))]
    seeds: u64,
    /// The length of each contender's run
    #[arg(long, default_value = "3", value_parser = seconds)]
    seconds: Duration,
    /// The contenders to run, with commas between them [default: all]
    #[arg(long, value_enum, value_name = "CONTENDERS", value_delimiter = ',')]
    only: Vec<Contender>,
}

/// Each name is a value of the server's `--way`.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Contender {
    SpawnSync,
    Layer,
    Quantime,
    SpawnBlocking,
    SchedIdle,
    NiceRuntime,
}

impl Contender {
    fn is_peer(self) -> bool {
        matches!(self, Self::SpawnBlocking | Self::SchedIdle | Self::NiceRuntime)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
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
}

impl Workload {
    fn load(self) -> f64 {
        match self {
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
            Self::Routes | Self::Search | Self::Cache | Self::Rare => None,
        };
        let (path, size) = match (self, random.random::<f64>()) {
            (Self::Routes, ..0.9) => return Request::Ping,
            (Self::Routes, ..0.97) => ("/fixed", 3e-3),
            (Self::Routes, _) => ("/varied", pareto(random, 2e-3..100e-3)),
            (Self::Cache, ..0.995) | (Self::Rare, ..0.9998) => ("/varied", CHEAP.as_secs_f64()),
            (Self::Cache, _) => ("/varied", 30e-3),
            (Self::Rare, _) => ("/varied", 150e-3),
            (Self::Search | Self::Lock | Self::LockHalf | Self::LockRw, ..0.5) => {
                return Request::Ping;
            }
            (Self::Search | Self::Lock | Self::LockHalf | Self::LockRw, _) => {
                ("/varied", pareto(random, 0.2e-3..100e-3))
            }
        };
        Request::Synthetic { path, micros: (size * 1e6).round() as u32, lock }
    }

    fn arrivals(self, span: Duration, seed: u64) -> Vec<Arrival> {
        poisson(self.load(), span, seed, |random, _| {
            let request = self.draw(random);
            (request, (size(request) + HTTP_COST).as_secs_f64())
        })
    }
}

fn size(request: Request) -> Duration {
    let Request::Synthetic { micros, .. } = request else { return Duration::ZERO };
    Duration::from_micros(micros.into())
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("none is skipped").get_name().to_owned()
}

/// All values if none was `asked` for.
fn chosen<T: ValueEnum + Copy + PartialEq>(asked: &[T]) -> Vec<T> {
    let all = T::value_variants().iter().copied();
    all.filter(|value| asked.is_empty() || asked.contains(value)).collect()
}

/// The cheap requests' p99, the heavy requests' p99, the p99 slowdown and the mean. Times are in ms.
type Measures = [f64; 4];

/// One contender under one seed.
struct Run {
    contender: Contender,
    measures: Measures,
    load: f64,
    steal: f64,
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    println!(
        "Medians of {} seeds of {:?}, with the range in brackets. Times are in ms.\n\
         Ratios are taken seed by seed, and the best peer is the best for that seed and measure.\n",
        settings.seeds, settings.seconds
    );
    println!(
        "| workload | contender | cheap p99 | heavy p99 | p99 slowdown | mean | real load | steal, % |"
    );
    println!("|---|---|{}", "--:|".repeat(6));
    let contenders = chosen(&settings.only);
    for workload in chosen(&settings.workloads) {
        let round = |seed: u64| {
            let warm_up = workload.arrivals(WARM_UP, !seed);
            let arrivals = workload.arrivals(settings.seconds, seed);
            take_turns(&contenders, seed, |&contender| {
                measure(rig, contender, &warm_up, &arrivals, settings.seconds).map_err(|error| {
                    format!("{} on {}: {error}", name(contender), name(workload)).into()
                })
            })
        };
        let rounds: Vec<Vec<Run>> = (0..settings.seeds).map(round).collect::<Result<_>>()?;
        print_rows(&name(workload), &rounds);
    }
    Ok(())
}

fn measure(
    rig: &Rig,
    contender: Contender,
    warm_up: &[Arrival],
    arrivals: &[Arrival],
    span: Duration,
) -> Result<Run> {
    let flags = format!("--way {}", name(contender));
    let server = rig.start_program(Program::Synthetic, &flags, WARM_UP + span)?;
    let (mut client, mut answers) = (Client::connect(server.address, POOL)?, Answers::default());
    drive_checked(&mut client, warm_up, &mut answers)?;

    let (core_before, cpu_before) = (CoreTimes::read(rig.server_core)?, server.total_cpu_time()?);
    let start = Instant::now();
    let replies = drive_checked(&mut client, arrivals, &mut answers)?;
    let load = (server.total_cpu_time()? - cpu_before).div_duration_f64(start.elapsed());
    let steal = CoreTimes::read(rig.server_core)?.since(core_before).steal;

    let millis = |reply: &Reply| reply.took.as_secs_f64() * 1e3;
    let slowdown =
        |reply: &Reply| reply.took.div_duration_f64(size(reply.request) + SLOWDOWN_FLOOR);
    let (cheap, heavy): (Vec<_>, Vec<_>) =
        replies.iter().partition(|reply| size(reply.request) <= CHEAP);
    let measures = [
        quantile(cheap.into_iter().map(millis), 0.99),
        quantile(heavy.into_iter().map(millis), 0.99),
        quantile(replies.iter().map(slowdown), 0.99),
        mean(&Vec::from_iter(replies.iter().map(millis))),
    ];
    Ok(Run { contender, measures, load, steal })
}

/// Each round has the same contenders in the same order.
fn print_rows(workload: &str, rounds: &[Vec<Run>]) {
    for (index, Run { contender, .. }) in rounds[0].iter().enumerate() {
        let runs = || rounds.iter().map(|round| &round[index]);
        println!(
            "| {workload} | `{}` | {} | {} | {} |",
            name(*contender),
            cells(&Vec::from_iter(runs().map(|run| run.measures))),
            spread(runs().map(|run| run.load), 0.0, 2),
            spread(runs().map(|run| 100.0 * run.steal), 0.0, 1),
        );
    }
    for (index, ours) in rounds[0].iter().enumerate().filter(|(_, run)| !run.contender.is_peer()) {
        let print_ratios = |label: &str, peer: fn(&[Run]) -> Option<Measures>| {
            let over = |round: &Vec<Run>| {
                let peer = peer(round)?;
                Some(std::array::from_fn(|at| round[index].measures[at] / peer[at]))
            };
            if let Some(ratios) = rounds.iter().map(over).collect::<Option<Vec<_>>>() {
                let ours = name(ours.contender);
                println!("| {workload} | `{ours}` / {label} | {} | | |", cells(&ratios));
            }
        };
        print_ratios("`spawn-blocking`", |round| {
            Some(round.iter().find(|run| run.contender == Contender::SpawnBlocking)?.measures)
        });
        print_ratios("the peer with the best mean", |round| {
            peers(round).min_by(|[.., one], [.., other]| one.total_cmp(other))
        });
        print_ratios("best peer", |round| {
            peers(round).reduce(|best, next| std::array::from_fn(|at| best[at].min(next[at])))
        });
    }
}

fn peers(round: &[Run]) -> impl Iterator<Item = Measures> {
    round.iter().filter(|run| run.contender.is_peer()).map(|run| run.measures)
}

fn cells(seeds: &[Measures]) -> String {
    // A seed of `rare` may have no heavy request.
    let column = |at: usize| seeds.iter().map(move |seed| seed[at]).filter(|it| !it.is_nan());
    [0, 1, 2, 3].map(|at| spread(column(at), 0.0, 2)).join(" | ")
}
