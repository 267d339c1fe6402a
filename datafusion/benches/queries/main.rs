//! Runs DataFusion's queries on quantime and on tokio. `cargo bench --bench queries -- --help` lists the options.

mod alone;
mod contender;
mod mixed;
mod options;
mod stats;
#[path = "../../tpch/mod.rs"]
mod tpch;
mod workload;
mod yielding;

use std::process::ExitCode;

use crate::options::{Options, Part, USAGE};
use crate::tpch::Tables;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// DataFusion's default.
const BATCH_ROWS: usize = 8_192;

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, unoptimised and without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let Some(options) = Options::parse(std::env::args().skip(1))? else {
        println!("{USAGE}");
        return Ok(());
    };
    let cores = std::thread::available_parallelism()?.get();
    if cores < 2 && options.parts != [Part::OneCore] {
        return Err("this machine has one core: run only the part `one-core`".into());
    }
    let tables = Tables::generate(workload::SCALE, BATCH_ROWS)?;
    for part in &options.parts {
        match part {
            Part::OneCore => mixed::run(&tables, 1, &options)?,
            Part::TwoCores => mixed::run(&tables, 2, &options)?,
            Part::Alone => alone::run(&tables, options.repeats)?,
        }
    }
    Ok(())
}
