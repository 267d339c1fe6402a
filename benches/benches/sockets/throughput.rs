//! What the layer costs on a trivial route, in a closed loop.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use clap::{Args, value_parser};

use crate::client::{Client, PATIENCE};
use crate::host::CoreTimes;
use crate::http::{Answers, Request};
use crate::server::Program::{self, Service, Synthetic};
use crate::server::{Rig, Server};
use crate::stats::{median, spread};
use crate::{Result, seconds};

/// A program, and the value of its `--way` with further flags.
type Way = (Program, &'static str);

/// What `#[tokio::main]` builds. Like the next two, it takes every CPU of its mask.
const PEER: Way = (Synthetic, "tokio-inline");
/// The layer under `#[quantime::main]`, and under `#[tokio::main]`.
const OWN_MAIN: Way = (Synthetic, "quantime");
const TOKIO_MAIN: Way = (Synthetic, "layer");
/// The row to which the service's options are compared. The service always has metrics on.
const LAYER_ROW: usize = 3;
const ON_ONE_CORE: [Way; 10] = [
    PEER,
    OWN_MAIN,
    TOKIO_MAIN,
    (Service, "layer --no-limits"),
    (Service, "tokio-inline --cores 1"),
    (Service, "tokio-inline --empty-layer --cores 1"),
    (Service, "layer"),
    (Service, "preemptive --no-limits"),
    // The flight recorder is on, and no request is slow enough for a file.
    (Service, "layer --no-limits --timelines . --slow 1000s"),
    (Service, "layer --no-limits --server-timing"),
];
const ON_TWO_CORES: [Way; 7] = [
    PEER,
    OWN_MAIN,
    TOKIO_MAIN,
    (Service, "layer --no-limits --cores 2"),
    (Service, "tokio-inline --cores 2"),
    (Service, "tokio-inline --empty-layer --cores 2"),
    (Service, "preemptive --no-limits --cores 2"),
];
const CONNECTIONS: [usize; 2] = [64, 1];
/// A server that is less busy than this waited for the client, so the rate is not its limit.
const SATURATED: f64 = 0.95;

#[derive(Args)]
pub struct Settings {
    /// The length of each round
    #[arg(long, default_value = "0.05", value_parser = seconds)]
    seconds: Duration,
    /// How many rounds for each server
    #[arg(long, default_value_t = 201, value_parser = value_parser!(u32).range(1..=1_000))]
    rounds: u32,
    /// Serve on two cores, which the client shares
    #[arg(long)]
    two_cores: bool,
    /// Run only the first N ways. The first is tokio, and the next two have only the layer
    #[arg(long, value_name = "N")]
    only: Option<NonZeroUsize>,
}

struct Run {
    per_second: f64,
    cpu_each: f64,
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    let ways: &[Way] = if settings.two_cores { &ON_TWO_CORES } else { &ON_ONE_CORE };
    let ways = &ways[..settings.only.map_or(ways.len(), |only| only.get().min(ways.len()))];
    let cores = if settings.two_cores { 2.0 } else { 1.0 };
    let start = if settings.two_cores { Rig::start_on_both_cores } else { Rig::start_program };
    let planned =
        settings.seconds * (settings.rounds + 1) * (ways.len() * CONNECTIONS.len()) as u32;
    let servers =
        ways.iter().map(|&(program, way)| start(rig, program, &format!("--way {way}"), planned));
    let servers: Vec<Server> = servers.collect::<Result<_>>()?;
    println!(
        "Medians of {} rounds of {:?}, with quartiles. Ratios are taken round by round.\n",
        settings.rounds, settings.seconds
    );
    println!(
        "| connections | way | requests/s | server CPU each, µs | server busy, % | saturated \
         | rate / inline's | rate / layer's | inline's CPU each / this | steal, % |"
    );
    println!("|--:|---|--:|--:|--:|---|--:|--:|--:|--:|");
    for connections in CONNECTIONS {
        let before = CoreTimes::read(rig.server_core)?;
        let runs = interleave(&servers, connections, settings)?;
        let steal = CoreTimes::read(rig.server_core)?.since(before).steal;
        for ((program, way), own) in ways.iter().zip(&runs) {
            let rate_over = |other: &Vec<Run>| {
                let pairs = own.iter().zip(other);
                spread(pairs.map(|(own, other)| own.per_second / other.per_second), 0.25, 3)
            };
            let pairs = own.iter().zip(&runs[0]);
            let busy = median(own.iter().map(|run| run.per_second * run.cpu_each));
            println!(
                "| {connections} | `{} --way {way}` | {:.0} | {:.2} | {:.0} | {} | {} | {} | {} | {:.1} |",
                program.name(),
                median(own.iter().map(|run| run.per_second)),
                median(own.iter().map(|run| run.cpu_each * 1e6)),
                100.0 * busy,
                if busy >= SATURATED * (cores - steal) { "yes" } else { "no" },
                rate_over(&runs[0]),
                runs.get(LAYER_ROW).map(rate_over).unwrap_or_default(),
                spread(pairs.map(|(own, peer)| peer.cpu_each / own.cpu_each), 0.25, 3),
                100.0 * steal,
            );
        }
    }
    Ok(())
}

fn interleave(
    servers: &[Server],
    connections: usize,
    settings: &Settings,
) -> Result<Vec<Vec<Run>>> {
    let mut clients = Vec::new();
    for server in servers {
        clients.push(Client::connect(server.address, connections)?);
    }
    let mut runs = Vec::from_iter(servers.iter().map(|_| Vec::new()));
    for round in 0..=settings.rounds {
        for index in (0..servers.len()).map(|place| (place + round as usize) % servers.len()) {
            let run = measure(&servers[index], &mut clients[index], connections, settings.seconds)?;
            // The first only warms up.
            runs[index].extend((round > 0).then_some(run));
        }
    }
    Ok(runs)
}

fn measure(
    server: &Server,
    client: &mut Client,
    connections: usize,
    span: Duration,
) -> Result<Run> {
    let (mut answers, mut replies, mut answered) = (Answers::default(), Vec::new(), 0.0);
    let cpu_before = server.cpu_time()?;
    let start = Instant::now();
    let mut now = start;
    while now < start + span || client.in_flight() > 0 {
        while now < start + span && client.in_flight() < connections {
            client.send(Request::Ping, now)?;
        }
        now = client.poll(&mut replies)?;
        for reply in replies.drain(..) {
            answers.check(reply.request, reply.response.as_ref())?;
            answered += 1.0;
        }
        if now > start + span + PATIENCE {
            return Err(format!("{} requests got no answer", client.in_flight()).into());
        }
    }
    // A thread that retires takes its time with it, which spoils this one round.
    let cpu = server.cpu_time()?.saturating_sub(cpu_before);
    Ok(Run {
        per_second: answered / (now - start).as_secs_f64(),
        cpu_each: cpu.as_secs_f64() / answered,
    })
}
