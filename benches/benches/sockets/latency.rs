//! Response times of every way and every peer, under the same arrivals.

use std::time::Duration;

use clap::{Args, value_parser};

use crate::client::Client;
use crate::costs::Costs;
use crate::host::{CoreShares, CoreTimes, Gaps};
use crate::http::{Answers, Request, Route};
use crate::open_loop::{Arrival, drive_checked};
use crate::server::Rig;
use crate::stats::{mean, median, quantile, spread};
use crate::{Result, seconds, traffic};

const LOAD: f64 = 0.7;
pub const POOL: usize = 512;
/// The peers refuse nothing, so here neither may we.
pub const LIMITS: &str = "--max-waiting 8192 --max-started 8192 --max-per-class 8192";

/// Each contender is the value of `--way`, and further flags.
const OURS: &[&str] =
    &["layer", "layer --policy auto:goal=p99", "layer --policy srpt --hints", "beside", "threads"];
const PEERS: &[&str] = &[
    "tokio-inline",
    "spawn-blocking",
    "tokio-yield --yield-every 1",
    "tokio-yield --yield-every 4",
    "tokio-yield --yield-every 16",
    "rayon --threads 1",
    "rayon --threads 4",
];

#[derive(Args)]
pub struct Settings {
    /// The length of each contender's run
    #[arg(long, default_value = "5", value_parser = seconds)]
    seconds: Duration,
    /// How many seeds. A p99 follows the host's pauses, so a few noisy runs must not set the median
    #[arg(long, default_value_t = 15, value_parser = value_parser!(u64).range(1..=100))]
    rounds: u64,
}

/// One contender under one seed. Times are in milliseconds.
struct Run {
    ping_p50: f64,
    ping_p99: f64,
    heavy_mean: f64,
    heavy_p99: f64,
    mean: f64,
    p99: f64,
    core: CoreShares,
    gaps: Gaps,
}

/// Every contender under one seed: ours, and then the peers.
struct Round {
    runs: Vec<Run>,
}

impl Round {
    fn peers(&self) -> &[Run] {
        &self.runs[OURS.len()..]
    }

    /// The `figure` of `run` over the least that any peer has.
    fn over_best_peer(&self, run: &Run, figure: fn(&Run) -> f64) -> f64 {
        figure(run) / self.peers().iter().map(figure).fold(f64::INFINITY, f64::min)
    }
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    let contenders = [OURS, PEERS].concat();
    let mut answers = Answers::default();
    let (mut rounds, mut requests) = (Vec::new(), 0);
    for seed in 0..settings.rounds {
        // A shared host changes speed, which would shift the load of the later seeds.
        let costs = Costs::measure(rig, &[Route::COMPRESS])?;
        eprintln!("seed {} of {}. {costs}", seed + 1, settings.rounds);
        let arrivals = traffic::arrivals(&costs, LOAD, settings.seconds, seed);
        requests += arrivals.len() as u64;
        let runs = take_turns(&contenders, seed, |way| {
            measure(rig, way, &arrivals, settings.seconds, &mut answers)
                .map_err(|error| format!("{way}: {error}").into())
        })?;
        rounds.push(Round { runs });
    }
    println!(
        "Load {LOAD}; {} seeds of {:?} and about {} requests each.",
        settings.rounds,
        settings.seconds,
        requests / settings.rounds
    );
    print_table(&contenders, &rounds);
    Ok(())
}

/// Measures each contender once, and gives the results in their order. The seed decides who goes first.
pub fn take_turns<C, R>(
    contenders: &[C],
    seed: u64,
    measure: impl FnMut(&C) -> Result<R>,
) -> Result<Vec<R>> {
    let first = 7 * seed as usize % contenders.len();
    let turns = contenders.iter().cycle().skip(first).take(contenders.len());
    let mut runs: Vec<R> = turns.map(measure).collect::<Result<_>>()?;
    runs.rotate_right(first);
    Ok(runs)
}

fn measure(
    rig: &Rig,
    way: &str,
    arrivals: &[Arrival],
    span: Duration,
    answers: &mut Answers,
) -> Result<Run> {
    let server = rig.start(&format!("--way {way} {LIMITS}"), span)?;
    let mut client = Client::connect(server.address, POOL)?;
    // Starts pool threads, and touches the stacks and the heap that the run will use.
    client.call(Request::Heavy { route: Route::COMPRESS, kib: 128 }, 8)?;

    let before = CoreTimes::read(rig.server_core)?;
    let replies = drive_checked(&mut client, arrivals, answers)?;
    let core = CoreTimes::read(rig.server_core)?.since(before);

    let (mut pings, mut heavy) = (Vec::new(), Vec::new());
    for reply in replies {
        let times = if reply.request == Request::Ping { &mut pings } else { &mut heavy };
        times.push(reply.took.as_secs_f64() * 1e3);
    }
    let all = [&pings[..], &heavy].concat();
    Ok(Run {
        mean: mean(&all),
        p99: quantile(all, 0.99),
        heavy_mean: mean(&heavy),
        heavy_p99: quantile(heavy, 0.99),
        ping_p50: median(pings.iter().copied()),
        ping_p99: quantile(pings, 0.99),
        core,
        gaps: client.gaps,
    })
}

fn print_table(contenders: &[&str], rounds: &[Round]) {
    println!(
        "Times are in ms. Each figure is the median of the seeds, with the range in brackets."
    );
    println!("Ratios are taken seed by seed, and the best peer is the best for that seed.\n");
    println!(
        "| way | ping p50 | ping p99 | heavy mean | heavy p99 | mean of all | ping p99 / best peer's \
         | mean / best peer's | p99 of all / best peer's | core busy, % | steal, % | client gaps, % |"
    );
    println!("|---|{}", "--:|".repeat(11));
    for (index, way) in contenders.iter().enumerate() {
        let runs = || rounds.iter().map(|round| (&round.runs[index], round));
        let of = |figure: fn(&Run) -> f64| runs().map(move |(run, _)| figure(run));
        let ratio = |figure: fn(&Run) -> f64| {
            spread(runs().map(|(run, round)| round.over_best_peer(run, figure)), 0.0, 2)
        };
        println!(
            "| `{way}` | {:.3} | {:.3} | {:.2} | {:.1} | {:.3} | {} | {} | {} | {:.0} | {} | {} |",
            median(of(|run| run.ping_p50)),
            median(of(|run| run.ping_p99)),
            median(of(|run| run.heavy_mean)),
            median(of(|run| run.heavy_p99)),
            median(of(|run| run.mean)),
            ratio(|run| run.ping_p99),
            ratio(|run| run.mean),
            ratio(|run| run.p99),
            median(of(|run| 100.0 * run.core.busy)),
            spread(of(|run| 100.0 * run.core.steal), 0.0, 1),
            spread(of(|run| 100.0 * run.gaps.share()), 0.0, 1),
        );
    }
    let longest = rounds.iter().flat_map(|round| &round.runs).map(|run| run.gaps.longest).max();
    println!(
        "\nSteal is what the host took from the server's core. Client gaps are pauses of {:?} or more \
         in the spinning client; the longest was {:.1?}. Neither is cut from the times.",
        Gaps::LEAST,
        longest.unwrap_or_default()
    );
}
