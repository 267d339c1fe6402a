//! `quantime bench`: the same jobs under each policy and under tokio.

mod clients;
pub mod contender;
mod drift;
pub mod driver;
mod forecast;
mod generator;
pub mod ledger;
mod opaque;
pub mod placement;
pub mod plan;
mod pooled;
pub mod report;
mod run;
pub mod runtime;
pub mod server_clock;
pub mod summary;
pub mod time_base;
pub mod work;

use std::time::Duration;

use clap::{Args, value_parser};
use indicatif::ProgressBar;
use quantime_model::Workload;

use self::contender::{Contender, Entrant};
use self::ledger::Outcome;
use self::placement::Placement;
use self::plan::Plan;
use self::report::{Race, Setup};
use self::time_base::TimeBase;
use self::work::{Speed, Work};
use crate::clients::{ClientOptions, OVERLOAD_ADVICE};
use crate::cores::CoresOption;
use crate::error::Error;
use crate::output::{Output, OutputOptions};
use crate::policies;
use crate::progress::{note, progress_bar};
use crate::units::{parse_duration, parse_working_set, show_seconds};
use crate::workload::WorkloadOptions;

/// The work in one run, unless `--jobs` is given. It keeps the default race well under a minute.
const DEFAULT_WORK_SECONDS: f64 = 1.5;
const DEFAULT_JOBS: std::ops::RangeInclusive<f64> = 100.0..=100_000.0;
/// At load 0.8, losing this much lengthens a queue by a quarter.
const NOISY_SHARE: f64 = 0.05;
const LONGEST_RUN_SECONDS: f64 = 24.0 * 3600.0;

#[derive(Args)]
pub struct Options {
    /// Policies to race, separated by commas (see `quantime policies`). ps-fcfs:1..8 sweeps N
    #[arg(long, value_delimiter = ',', default_value = "auto,fcfs,rr,las,ps-fcfs:4")]
    policy: Vec<String>,

    /// The quantum of each policy that does not set its own [default: 100us]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Option<Duration>,

    /// Memory that each job walks in random order, such as 512KiB
    #[arg(long, value_name = "BYTES", default_value = "0", allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: usize,

    /// Jobs in each run [default: enough for 1.5 s of work on each core]
    #[arg(long, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=10_000_000))]
    jobs: Option<u32>,

    /// Leave this share of each run's jobs, the first to arrive, out of the figures
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, allow_negative_numbers = true, value_parser = parse_share)]
    warm_up: f64,

    /// Runs of each contender, each with the next seed
    #[arg(long, default_value_t = 3, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=1_000))]
    runs: u32,

    /// The seed of the first run
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    seed: u64,

    /// The clock that arrivals and responses are timed by [default: server, or wall with --no-checkpoints]
    #[arg(long, value_enum)]
    clock: Option<TimeBase>,

    /// Jobs never await: race preemption against tokio inline, spawn_blocking and rayon
    #[arg(long)]
    no_checkpoints: bool,

    /// The most long polls that are started at once on each core [default: the executor's]
    #[arg(long, value_name = "N", requires = "no_checkpoints", allow_negative_numbers = true, value_parser = value_parser!(u16).range(1..=1_024))]
    max_long_polls: Option<u16>,

    #[command(flatten)]
    clients: ClientOptions,

    #[command(flatten)]
    cores: CoresOption,

    /// The core to run on, or the first of several [default: the current one]
    #[arg(long, allow_negative_numbers = true)]
    core: Option<usize>,

    #[command(flatten)]
    workload: WorkloadOptions,

    #[command(flatten)]
    output: OutputOptions,
}

impl Options {
    fn time_base(&self) -> Result<TimeBase, Error> {
        match (self.clock, self.no_checkpoints) {
            (Some(TimeBase::Server), true) => Err(Error::Flags(
                "--clock server does not go with --no-checkpoints, since that clock follows one \
                 thread and these jobs run on many: expected --clock wall"
                    .to_owned(),
            )),
            (_, true) => Ok(TimeBase::Wall),
            (clock, false) => Ok(clock.unwrap_or(TimeBase::Server)),
        }
    }
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=0.9).contains(share))
        .ok_or("expected a number from 0 to 0.9")
}

fn default_jobs(workload: &Workload) -> usize {
    (DEFAULT_WORK_SECONDS / workload.mean_size()).clamp(*DEFAULT_JOBS.start(), *DEFAULT_JOBS.end())
        as usize
}

pub fn run(options: &Options) -> Result<Output, Error> {
    options.output.check_path(options.workload.input())?;
    let clock = options.time_base()?;
    let policies = policies::expand(&options.policy)?;
    let cores = options.cores.count();
    let placement = Placement::choose(options.core, cores)?;
    let workloads = options.clients.apply(options.workload.workloads_on(cores)?);
    if workloads.iter().any(Workload::has_parallel_jobs) {
        return Err(Error::Flags(
            "bench runs each job as one task: expected no tasks=COUNT in --class, or use `simulate`"
                .to_owned(),
        ));
    }
    options.output.check(&policies, workloads.len())?;
    let max_long_polls = options.max_long_polls.map(usize::from);
    let contenders = if options.no_checkpoints {
        Contender::opaque_lineup(policies, options.quantum, max_long_polls)
    } else {
        Contender::lineup(policies, options.quantum)
    };
    let jobs = options.jobs.map_or(default_jobs(&workloads[0]) * cores, |jobs| jobs as usize);
    let setup = Setup {
        description: options.workload.describe(&workloads),
        working_set_bytes: options.working_set,
        jobs: jobs.min(workloads[0].replayed_jobs().unwrap_or(usize::MAX)),
        runs: options.runs,
        seed: options.seed,
        no_checkpoints: options.no_checkpoints,
        max_long_polls,
    };
    let runs_per_load = contenders.len() as u64 * u64::from(setup.runs);
    announce(clock, &workloads, setup.jobs, runs_per_load)?;

    placement.pin_server();
    let progress = progress_bar(runs_per_load * workloads.len() as u64);
    let track = Track {
        work: Work::new(options.working_set),
        placement,
        clock,
        jobs: setup.jobs,
        warm_up: options.warm_up,
        runs: options.runs,
        seed: options.seed,
    };
    let mut report = Race::new(setup, cores, clock);
    for workload in &workloads {
        let outcomes = track.race(workload, &contenders, &progress)?;
        report.add(workload, &contenders, &outcomes);
    }
    progress.finish_and_clear();
    Ok(options.output.render(&report))
}

/// Says how long the race will take, unless that is too long to start.
fn announce(
    clock: TimeBase,
    workloads: &[Workload],
    jobs: usize,
    runs_per_load: u64,
) -> Result<(), Error> {
    let work = jobs as f64 * workloads[0].mean_size() / workloads[0].cores() as f64;
    let spans = || workloads.iter().map(|workload| work / workload.load().min(1.0));
    if let Some(seconds) = spans().find(|&span| span > LONGEST_RUN_SECONDS) {
        return Err(Error::TooLong { seconds });
    }
    if workloads.iter().any(|workload| workload.load() >= 1.0 && !workload.has_time_limits()) {
        note(format_args!("note: from load 1 up, no server can keep up; {OVERLOAD_ADVICE}"));
    }
    if cfg!(debug_assertions) {
        note("warning: this is a debug build, whose figures mislead: build it with --release");
    }
    let one_of_each: f64 =
        spans().map(|span| if clock == TimeBase::Server { work } else { span }).sum();
    let runs = runs_per_load * workloads.len() as u64;
    note(format_args!(
        "{runs} runs, about {} in all",
        show_seconds(one_of_each * runs_per_load as f64)
    ));
    Ok(())
}

/// The conditions of a race.
pub struct Track {
    pub work: Work,
    pub placement: Placement,
    pub clock: TimeBase,
    pub jobs: usize,
    /// The share of them that is left out of the figures.
    pub warm_up: f64,
    pub runs: u32,
    pub seed: u64,
}

impl Track {
    pub fn seeds(&self) -> impl Iterator<Item = u64> {
        (0..self.runs).map(|round| self.seed.wrapping_add(round.into()))
    }

    /// The runs of each contender, in the order of their seeds. The thread is pinned already.
    pub fn race<E: Entrant>(
        &self,
        workload: &Workload,
        contenders: &[E],
        progress: &ProgressBar,
    ) -> Result<Vec<Vec<Outcome>>, E::Error> {
        let mut outcomes = vec![Vec::new(); contenders.len()];
        for (round, seed) in self.seeds().enumerate() {
            // A machine's speed drifts, so each round has its own calibration and its own first runner.
            let mut plan = Plan::new(workload, seed, self.jobs, Speed::measure(&self.work));
            plan.unmeasured = (self.warm_up * plan.jobs.len() as f64) as usize;
            for offset in 0..contenders.len() {
                let index = (round + offset) % contenders.len();
                progress.set_message(contenders[index].to_string());
                outcomes[index].push(contenders[index].run(
                    &plan,
                    &self.work,
                    self.clock,
                    &self.placement,
                )?);
                progress.inc(1);
            }
        }
        let gaps = || outcomes.iter().flatten().map(|outcome: &Outcome| outcome.gaps);
        let (lost, all): (f64, f64) = (
            gaps().map(|gaps| gaps.lost.seconds()).sum(),
            gaps().map(|gaps| gaps.wall.seconds()).sum(),
        );
        if self.placement.cores() > 1 && lost > NOISY_SHARE * all {
            progress.suspend(|| note(format_args!(
                "warning: the host took {:.0}% of the time, which on several cores counts as load: use a quieter machine",
                100.0 * lost / all
            )));
        }
        Ok(outcomes)
    }
}
