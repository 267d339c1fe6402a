//! The `quantime` command.

#![forbid(unsafe_code)]

mod bench;
mod error;
mod table;
mod trace;
mod units;
mod workload;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Error;

/// Choose a scheduling policy for a CPU-bound async service.
#[derive(Parser)]
#[command(name = "quantime", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Race policies against tokio, on real CPU work with Poisson arrivals
    Bench(bench::Options),
}

/// Prints to standard error, where a failure has nobody left to be reported to.
fn note(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

fn run(command: Command) -> Result<(), Error> {
    let output = match command {
        Command::Bench(options) => bench::run(&options)?,
    };
    match writeln!(io::stdout(), "{output}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::Output(error)),
        _ => Ok(()),
    }
}

fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("error: {error}"));
            error.exit_code()
        }
    }
}
