//! Races `auto` against tokio, clockworker and glommio, on the harness of `quantime bench`.

mod chart;
mod courses;
mod error;
mod race;
mod results;
mod rivals;
mod score;
mod table;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};
use quantime_cli::harness::{self, Placement, show_seconds};
use quantime_cli::note;

use crate::courses::COURSES;
use crate::error::Error;
use crate::race::Race;
use crate::results::Results;
use crate::rivals::Rival;

/// Shorter runs seldom hold several large jobs at once, and those spells make the tail. In the
/// simulator, the ratios of p99 slowdown on heavy tails settle at about this length.
const WORK_PER_RUN: Duration = Duration::from_secs(10);

/// Race quantime's auto against tokio, clockworker and glommio, and print a Markdown table.
#[derive(Parser)]
struct Options {
    /// A folder with the Facebook and Azure traces somewhere under it
    #[arg(long, value_name = "DIR")]
    traces: Option<PathBuf>,

    /// Runs of each contender, each with the next seed
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=1_000))]
    runs: u32,

    /// The seed of the first run
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// Jobs in each run [default: enough for 10 s of work]
    #[arg(long, value_parser = value_parser!(u32).range(1..=10_000_000))]
    jobs: Option<u32>,

    /// Race only these workloads, separated by commas
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = PossibleValuesParser::new(COURSES.map(|course| course.name)))]
    only: Vec<String>,

    /// Leave out clockworker and glommio
    #[arg(long)]
    no_rivals: bool,

    /// The core to run on [default: the current one]
    #[arg(long)]
    core: Option<usize>,

    /// Draw the results
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,

    /// Save the measures of every run
    #[arg(long, value_name = "FILE.json")]
    save: Option<PathBuf>,

    /// Show saved results, and race nothing
    #[arg(long, value_name = "FILE.json", conflicts_with_all = ["traces", "runs", "seed", "jobs", "only", "no_rivals", "core", "save"])]
    from: Option<PathBuf>,

    /// Only see whether this rival starts
    #[arg(long, hide = true, exclusive = true)]
    probe: Option<Rival>,
}

/// The races that can be run here, and a note on each thing that cannot.
fn prepare(options: &Options) -> Result<(Vec<Race>, Vec<String>), Error> {
    let (mut rivals, mut races, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    for rival in Rival::ALL.into_iter().filter(|_| !options.no_rivals) {
        match rival.probe() {
            Ok(()) => rivals.push(rival),
            Err(reason) => {
                notes.push(format!("{} does not run here: {reason}", rival.team().name()))
            }
        }
    }
    let is_wanted = |name| options.only.is_empty() || options.only.iter().any(|only| only == name);
    for course in COURSES.iter().filter(|course| is_wanted(course.name)) {
        match course.workload(options.traces.as_deref()) {
            Ok(workload) => {
                let enough = WORK_PER_RUN.as_secs_f64() / workload.mean_size();
                let jobs = options.jobs.map_or(enough as usize, |jobs| jobs as usize);
                races.push(Race::new(course, workload, jobs, &rivals));
            }
            Err(error @ Error::NoTrace { .. }) if options.only.is_empty() => {
                notes.push(format!("Left out: {error}"))
            }
            Err(error) => return Err(error),
        }
    }
    Ok((races, notes))
}

fn measure(options: &Options) -> Result<Results, Error> {
    let placement = Placement::choose(options.core, 1)?;
    let (races, notes) = prepare(options)?;
    notes.iter().for_each(note);
    if cfg!(debug_assertions) {
        note("warning: this is a debug build, whose figures mislead: use `cargo run --release`");
    }
    let seconds = races.iter().map(Race::seconds_per_seed).sum::<f64>() * f64::from(options.runs);
    note(format_args!("about {} in all", show_seconds(seconds)));
    placement.pin_server();
    let mut results = Results { runs: options.runs, seed: options.seed, notes, rows: Vec::new() };
    for (race, number) in races.iter().zip(1..) {
        let row = race.run(placement.clone(), options.runs, options.seed)?;
        note(format_args!("{number} of {}: {} is done", races.len(), row.workload));
        results.rows.push(row);
        // Row by row, so that a run that is cut short keeps what it has.
        options.save.iter().try_for_each(|path| results.save(path))?;
    }
    Ok(results)
}

fn run(options: &Options) -> Result<(), Error> {
    let from = || options.from.as_deref().map(|path| harness::Input::File("--from", path));
    let save = options.save.as_deref().map(|path| harness::Input::File("--save", path));
    harness::check_output("--save", options.save.as_deref(), from())?;
    harness::check_output("--chart", options.chart.as_deref(), from().into_iter().chain(save))?;
    let results = options.from.as_deref().map_or_else(|| measure(options), Results::read)?;
    match writeln!(io::stdout(), "{}", table::render(&results)) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(harness::Error::Output(error).into())
        }
        _ => options
            .chart
            .iter()
            .try_for_each(|path| Ok(harness::save(path, &chart::render(&results)?)?)),
    }
}

fn main() -> ExitCode {
    let options = Options::parse();
    let outcome = match options.probe {
        Some(rival) => rival.start(),
        None => run(&options).map_err(|error| format!("error: {error}")),
    };
    outcome.map_err(note).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
