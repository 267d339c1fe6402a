//! `quantime bench`: the same jobs under each policy and under tokio.

mod contender;
mod driver;
mod report;
mod run;
mod server_clock;
mod summary;
mod work;

use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use quantime_model::{Sizes, poisson_arrivals};

use self::contender::{Contender, Placement};
use self::report::{Report, Workload};
use self::run::Plan;
use self::summary::Measures;
use self::work::{Speed, Work};
use crate::error::Error;
use crate::note;
use crate::units::{parse_bytes, parse_duration, show_seconds};
use crate::workload::WorkloadOptions;

/// The work in one run, unless `--jobs` is given. It keeps the default race well under a minute.
const DEFAULT_WORK_SECONDS: f64 = 1.5;
const DEFAULT_JOBS: std::ops::RangeInclusive<f64> = 100.0..=100_000.0;
const LONGEST_RUN_SECONDS: f64 = 24.0 * 3600.0;

#[derive(Args)]
pub struct Options {
    /// Policies to race, separated by commas: fcfs, rr, las, cbs, ps-fcfs:N
    #[arg(long, value_delimiter = ',', default_value = "fcfs,rr,las,ps-fcfs:4")]
    policy: Vec<String>,

    /// The quantum of each policy that does not set its own [default: 100us]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Option<Duration>,

    /// Memory that each job walks in random order, such as 512KiB
    #[arg(long, value_name = "BYTES", default_value = "0", allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: usize,

    /// Jobs in each run [default: enough for 1.5 s of work]
    #[arg(long, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=10_000_000))]
    jobs: Option<u32>,

    /// Runs of each contender, each with the next seed
    #[arg(long, default_value_t = 3, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=1_000))]
    runs: u32,

    /// The seed of the first run
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    seed: u64,

    /// The clock that arrivals and responses are timed by
    #[arg(long, value_enum, default_value_t = TimeBase::Server)]
    clock: TimeBase,

    /// The core to run on [default: the current one]
    #[arg(long, allow_negative_numbers = true)]
    core: Option<usize>,

    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    workload: WorkloadOptions,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum TimeBase {
    /// Stops while the thread is off the CPU, so that runs repeat on a busy machine
    Server,
    /// Real time, with arrivals from another thread
    Wall,
}

fn parse_working_set(text: &str) -> Result<usize, &'static str> {
    let bytes = parse_bytes(text).filter(|&bytes| bytes <= work::LARGEST_WORKING_SET);
    bytes.ok_or("expected a size from 0 to 256MiB, in B, KiB or MiB, such as 512KiB")
}

/// Runs the race, and gives the text for standard output.
pub fn run(options: &Options) -> Result<String, Error> {
    let contenders = Contender::lineup(&options.policy, options.quantum)?;
    let placement = Placement::choose(options.core)?;
    let sizes = options.workload.sizes()?;
    let default_jobs =
        (DEFAULT_WORK_SECONDS / sizes.mean()).clamp(*DEFAULT_JOBS.start(), *DEFAULT_JOBS.end());
    let workload = Workload {
        sizes: options.workload.source(),
        mean_s: sizes.mean(),
        scv: sizes.scv(),
        load: options.workload.load,
        working_set_bytes: options.working_set,
        jobs: options.jobs.unwrap_or(default_jobs as u32),
        runs: options.runs,
        seed: options.seed,
    };
    announce(options, &workload, contenders.len())?;

    placement.pin_server();
    let (measures, gaps) = race(options, &workload, &sizes, &contenders, &placement)?;
    let report = Report::new(workload, options.clock, gaps, &contenders, &measures);
    Ok(if options.json { report.to_json() } else { report.to_table() })
}

/// Says how long the race will take, unless that is too long to start.
fn announce(options: &Options, workload: &Workload, contenders: usize) -> Result<(), Error> {
    let work = f64::from(workload.jobs) * workload.mean_s;
    let span = work / workload.load.min(1.0);
    if span > LONGEST_RUN_SECONDS {
        return Err(Error::TooLong { seconds: span });
    }
    if cfg!(debug_assertions) {
        note("warning: this is a debug build, whose figures mislead: use `cargo run --release`");
    }
    let each = if options.clock == TimeBase::Server { work } else { span };
    let runs = contenders * workload.runs as usize;
    note(format_args!("{runs} runs, about {} in all", show_seconds(each * runs as f64)));
    Ok(())
}

/// The measures of each run of each contender, and the gaps in all runs together.
fn race(
    options: &Options,
    workload: &Workload,
    sizes: &Sizes,
    contenders: &[Contender],
    placement: &Placement,
) -> Result<(Vec<Vec<Measures>>, server_clock::Gaps), Error> {
    let progress = ProgressBar::new(u64::from(workload.runs) * contenders.len() as u64);
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {eta:>4} left  {msg}");
    progress.set_style(style.expect("a valid template"));

    let work = Work::new(workload.working_set_bytes);
    let mut measures = vec![Vec::new(); contenders.len()];
    let mut gaps = server_clock::Gaps::default();
    for round in 0..workload.runs {
        // A machine's speed drifts, so each round has its own calibration and its own first runner.
        let arrivals =
            poisson_arrivals(sizes, workload.load, workload.seed.wrapping_add(round.into()))?;
        let plan =
            Plan::new(arrivals.take(workload.jobs as usize), Speed::measure(&work), workload.load);
        for offset in 0..contenders.len() {
            let index = (round as usize + offset) % contenders.len();
            progress.set_message(contenders[index].to_string());
            let outcome = contenders[index].run(&plan, &work, options.clock, placement)?;
            measures[index].push(outcome.measures);
            gaps += outcome.gaps;
            progress.inc(1);
        }
    }
    progress.finish_and_clear();
    Ok((measures, gaps))
}
