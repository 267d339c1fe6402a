//! The inside of the `quantime` command. It is a library for `benches/races`, with no stable API.

#![doc(hidden)]
#![forbid(unsafe_code)]
#![allow(missing_debug_implementations, reason = "not a public API")]

mod bench;
mod calibrate;
mod clients;
mod completions;
mod cores;
mod error;
mod files;
mod goodput;
pub mod harness;
mod output;
mod policies;
mod predict;
mod progress;
mod simulate;
mod speed;
mod sweep;
mod switcher;
mod table;
mod tasks;
mod trace;
mod tune;
mod units;
mod workload;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Error;
use crate::output::Output;
pub use crate::progress::{note, progress_bar};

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
    /// Work out what policies do to a workload, from queueing theory
    Predict(predict::Options),
    /// Run policies on a workload in virtual time
    Simulate(simulate::Options),
    /// Measure what sharing this machine's core costs: s(n)
    Calibrate(calibrate::Options),
    /// Choose a cap N, a quantum and a policy for a workload
    Tune(tune::Options),
    /// List the policies, their options, and when to use each
    Policies(policies::Options),
    /// Print a script that makes a shell complete these commands and flags
    Completions(completions::Options),
}

fn run(command: Command) -> Result<(), Error> {
    let output: Output = match command {
        Command::Bench(options) => bench::run(&options)?,
        Command::Predict(options) => predict::run(&options)?,
        Command::Simulate(options) => simulate::run(&options)?,
        Command::Calibrate(options) => calibrate::run(&options)?,
        Command::Tune(options) => tune::run(&options)?,
        Command::Policies(options) => policies::run(&options).into(),
        Command::Completions(options) => completions::run(&options, Arguments::command()).into(),
    };
    // The text goes first, so that a file that cannot be saved does not lose the results.
    match writeln!(io::stdout(), "{}", output.text) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::Output(error)),
        _ => output.save_file(),
    }
}

pub fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("error: {error}"));
            error.exit_code()
        }
    }
}
