//! An axum service with a cheap route and a heavy one, run on quantime or on one of its peers.
//!
//! ```text
//! cargo run --release --example service -- --port 3000
//! curl 'http://127.0.0.1:3000/compress?kib=4096' & curl http://127.0.0.1:3000/ping
//! ```
//!
//! To move a service of your own, start from `ways.rs`. `nginx.conf` balances two instances.

mod demo;
mod libraries;
mod options;
mod peers;
mod routes;
mod server;
mod signal;
#[cfg(test)]
mod tests;
mod ways;
mod work;

use std::net::SocketAddr;
use std::process::ExitCode;

use clap::Parser;
use core_affinity::CoreId;

use self::options::{Options, Way};
use self::server::{Ended, Until};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> ExitCode {
    let Err(error) = run(&Options::parse()) else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}

fn run(options: &Options) -> Result<()> {
    options.check()?;
    options.core.map(confine_to).transpose()?;
    work::prepare();
    let ended = serve(options, async |address| wait_for_end(options, address).await)?;
    if let Some(metrics) = ended.metrics.filter(|_| options.demo.is_some()) {
        demo::print_classes(&metrics);
    }
    match ended.report {
        Some(report) => println!("shut down: {report}"),
        None => println!("shut down"),
    }
    Ok(())
}

fn serve(options: &Options, until: impl Until) -> Result<Ended> {
    match options.way {
        Way::Layer => ways::layer(options, until),
        Way::Preemptive => ways::preemptive(options, until),
        Way::LongPolls => ways::long_polls(options, until),
        Way::Beside => ways::beside(options, until),
        Way::Threads => ways::threads(options, until),
        Way::TokioInline => peers::inline(options, until),
        Way::TokioYield => peers::yielding(options, until),
        Way::SpawnBlocking => peers::spawn_blocking(options, until),
        Way::Rayon => peers::rayon(options, until),
    }
}

async fn wait_for_end(options: &Options, address: SocketAddr) -> Result<()> {
    // Whoever reads the address may send a signal at once.
    let signal = signal::listen()?;
    println!("listening on http://{address}");
    tokio::select! {
        () = signal => Ok(()),
        Some(()) = async { tokio::time::sleep(options.seconds?).await; Some(()) } => Ok(()),
        Some(sent) = async { Some(demo::send(address, options.demo?).await) } => sent,
    }
}

/// Threads inherit the mask, so it must be set before any starts.
fn confine_to(core: usize) -> Result<()> {
    let allowed = Vec::from_iter(core_affinity::get_core_ids().into_iter().flatten().map(|c| c.id));
    if allowed.contains(&core) && core_affinity::set_for_current(CoreId { id: core }) {
        Ok(())
    } else {
        Err(format!("cannot confine the process to core {core}: it may run on {allowed:?}").into())
    }
}
