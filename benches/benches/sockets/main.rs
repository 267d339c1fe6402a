//! The examples `service` and `synthetic` over real sockets: a server has one core, and this process drives it from another.
//!
//! `cargo bench --bench sockets -- workloads`, or `capacity`, `latency`, `throughput`, `overload` or `advice`.
//! It needs Linux.

mod advice;
mod capacity;
mod client;
mod contender;
mod costs;
mod host;
mod http;
mod latency;
mod mix;
mod open_loop;
mod overload;
mod server;
mod stats;
mod surge;
mod throughput;
mod traffic;
mod workloads;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};

use self::server::Rig;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Measures the example servers over loopback.
#[derive(Parser)]
#[command(name = "sockets")]
struct Arguments {
    #[command(subcommand)]
    experiment: Option<Experiment>,
    /// Cargo passes this.
    #[arg(long, global = true, hide = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Experiment {
    /// Response times of quantime and five peers, on work that has no checkpoints
    Workloads(contender::Settings),
    /// The highest load at which each of them has a p99 slowdown of at most 10
    Capacity(contender::Settings),
    /// Response times of every way and every peer, on work that has checkpoints
    Latency(latency::Settings),
    /// Requests a second on a trivial route, with the layer and without
    Throughput(throughput::Settings),
    /// Goodput, refusals and recovery at twice capacity: a latency target, and the limits of the peers
    Overload(overload::Settings),
    /// What `quantime tune` predicts from a recording, over what was measured, with preemption and without
    Advice(advice::Settings),
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.05..=600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number from 0.05 to 600")
}

fn run(experiment: Experiment) -> Result<()> {
    if let Experiment::Advice(_) = experiment {
        // Built first, since the rig confines this thread and its children to one core.
        advice::build_command()?;
    }
    let rig = Rig::prepare()?;
    match experiment {
        Experiment::Workloads(settings) => workloads::run(&rig, &settings),
        Experiment::Capacity(settings) => capacity::run(&rig, &settings),
        Experiment::Latency(settings) => latency::run(&rig, &settings),
        Experiment::Throughput(settings) => throughput::run(&rig, &settings),
        Experiment::Overload(settings) => overload::run(&rig, &settings),
        Experiment::Advice(settings) => advice::run(&rig, &settings),
    }
}

fn main() -> ExitCode {
    // A plain `cargo bench` comes here too, and should neither fail nor take minutes.
    let Some(experiment) = Arguments::parse().experiment else {
        eprintln!(
            "skipped: run `cargo bench --bench sockets -- workloads|capacity|latency|throughput|overload|advice`"
        );
        return ExitCode::SUCCESS;
    };
    let Err(error) = run(experiment) else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
