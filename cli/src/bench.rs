//! `quantime bench`: the same jobs under each policy and under tokio.

mod capacity;
mod clients;
pub mod contender;
mod drift;
pub mod driver;
mod forecast;
pub mod ledger;
mod lineup;
mod opaque;
pub mod placement;
pub mod plan;
pub mod report;
pub mod runtime;
pub mod server_clock;
mod setup;
pub mod summary;
pub mod time_base;
mod track;
pub mod work;

use std::time::Duration;

use clap::{Args, value_parser};
use indicatif::ProgressBar;
use quantime_load::Search;
use quantime_model::Workload;

use self::capacity::{Capacities, CapacityOptions, Course};
use self::contender::OpaquePeer::{Inline, Rayon, SpawnBlocking};
use self::lineup::{Lineup, Reports};
use self::placement::Placement;
use self::report::Race;
use self::setup::{Clock, Setup};
use self::time_base::TimeBase;
pub use self::track::Track;
use self::work::Work;
use crate::clients::{ClientOptions, OVERLOAD_ADVICE};
use crate::cores::CoresOption;
use crate::error::Error;
use crate::output::{Output, OutputOptions};
use crate::policies;
use crate::progress::{note, progress_bar};
use crate::units::{parse_duration, parse_working_set, show_seconds};
use crate::workload::WorkloadOptions;

/// The work in one run, unless `--jobs` is given. It keeps the default race well under a minute.
const DEFAULT_WORK_SECONDS: f64 = 1.2;
/// In wall time, idle spells may make such a run only this long.
const DEFAULT_RUN_SECONDS: f64 = 2.5;
const DEFAULT_JOBS: std::ops::RangeInclusive<f64> = 100.0..=100_000.0;
const LONGEST_RUN_SECONDS: f64 = 24.0 * 3600.0;

#[derive(Args)]
pub struct Options {
    /// Policies to race, separated by commas (see `quantime policies`). ps-fcfs:1..8 sweeps N.
    /// With --capacity the default is auto alone
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "auto,fcfs,rr,las,ps-fcfs:4",
        default_value_if("capacity", "true", "auto")
    )]
    policy: Vec<String>,

    /// The quantum of each policy that does not set its own [default: 100us]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Option<Duration>,

    /// Memory that each job walks in random order, such as 512KiB
    #[arg(long, value_name = "BYTES", default_value = "0", allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: usize,

    /// Jobs in each run [default: enough for 1.2 s of work on each core, or what --time allows]
    #[arg(long, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=10_000_000))]
    jobs: Option<u32>,

    /// Leave this share of each run's jobs, the first to arrive, out of the figures. With
    /// --capacity the default is 0.2
    #[arg(long, value_name = "SHARE", default_value = "0", default_value_if("capacity", "true", "0.2"), allow_negative_numbers = true, value_parser = parse_share)]
    warm_up: f64,

    /// Runs of each contender, each with the next seed
    #[arg(long, default_value_t = 3, allow_negative_numbers = true, value_parser = value_parser!(u32).range(1..=1_000))]
    runs: u32,

    /// The seed of the first run
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    seed: u64,

    /// The clock that arrivals and responses are timed by [default: server, or wall for jobs with no checkpoints]
    #[arg(long, value_enum)]
    clock: Option<TimeBase>,

    /// Race only jobs that await every 5us, against tokio at three rates of yielding
    ///
    /// By default a second table follows, for jobs with no checkpoints. It has the first policy
    /// under preemption, tokio inline and spawn_blocking. --clock server leaves it out too.
    #[arg(long, conflicts_with = "no_checkpoints")]
    checkpoints: bool,

    /// Race only jobs that never await: each policy under preemption, against tokio inline, spawn_blocking and rayon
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
    capacity: CapacityOptions,

    #[command(flatten)]
    workload: WorkloadOptions,

    #[command(flatten)]
    output: OutputOptions,
}

impl Options {
    fn lineups(&self, policies: Vec<String>) -> Result<Vec<Lineup>, Error> {
        let is_server_time = self.clock == Some(TimeBase::Server);
        if self.no_checkpoints && is_server_time {
            return Err(Error::Flags(
                "--clock server does not go with --no-checkpoints, since that clock follows one \
                 thread and these jobs run on many: expected --clock wall"
                    .to_owned(),
            ));
        }
        let opaque = |policies, peers| {
            Lineup::opaque(policies, self.quantum, self.max_long_polls.map(usize::from), peers)
        };
        if self.no_checkpoints {
            return Ok(vec![opaque(policies, &[Inline, SpawnBlocking, Rayon])]);
        }
        let second = (!self.checkpoints && !is_server_time)
            .then(|| opaque(policies[..1].to_vec(), &[Inline, SpawnBlocking]));
        let clock = self.clock.unwrap_or(TimeBase::Server);
        Ok([Lineup::cooperative(policies, self.quantum, clock)].into_iter().chain(second).collect())
    }

    /// Its runs have `default_jobs`, unless a flag or the length of a trace says otherwise.
    fn track(
        &self,
        lineup: &Lineup,
        placement: &Placement,
        workload: &Workload,
        default_jobs: usize,
    ) -> Track {
        let jobs = self.jobs.map_or(default_jobs, |jobs| jobs as usize);
        Track {
            work: Work::new(self.working_set),
            placement: placement.clone(),
            clock: lineup.clock,
            jobs: jobs.min(workload.replayed_jobs().unwrap_or(usize::MAX)),
            warm_up: self.warm_up,
            runs: self.runs,
            seed: self.seed,
        }
    }

    fn setup(&self, lineup: &Lineup, workloads: &[Workload], jobs: usize) -> Setup {
        Setup {
            description: self.workload.describe(workloads),
            working_set_bytes: self.working_set,
            jobs,
            runs: self.runs,
            seed: self.seed,
            no_checkpoints: lineup.no_checkpoints,
            max_long_polls: self.max_long_polls.map(usize::from),
        }
    }
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=0.9).contains(share))
        .ok_or("expected a number from 0 to 0.9")
}

pub fn run(options: &Options) -> Result<Output, Error> {
    options.output.check_path(options.workload.input())?;
    let policies = policies::expand(&options.policy)?;
    let lineups = options.lineups(policies.clone())?;
    let cores = options.cores.count();
    let placement = Placement::choose(options.core, cores)?;
    let workloads = options.clients.apply(options.workload.workloads_on(cores)?);
    if workloads.iter().any(Workload::has_parallel_jobs) {
        return Err(Error::Flags(
            "bench runs each job as one task: expected no tasks=COUNT in --class, or use `simulate`"
                .to_owned(),
        ));
    }
    if options.capacity.capacity {
        return search(options, &lineups, &placement, &workloads);
    }
    options.output.check(&policies, workloads.len())?;
    race(options, &lineups, &placement, &workloads)
}

/// Runs each contender at the load of each of the `workloads`.
fn race(
    options: &Options,
    lineups: &[Lineup],
    placement: &Placement,
    workloads: &[Workload],
) -> Result<Output, Error> {
    let (size, cores) = (workloads[0].mean_size(), placement.cores());
    let (mut tracks, mut lengths) = (Vec::new(), Vec::new());
    for lineup in lineups {
        let each =
            || workloads.iter().map(|one| lineup.clock.seconds_per_job(size, one.load(), cores));
        let fitting = DEFAULT_RUN_SECONDS / each().fold(0.0, f64::max) / cores as f64;
        let jobs = fitting
            .min(DEFAULT_WORK_SECONDS / size)
            .clamp(*DEFAULT_JOBS.start(), *DEFAULT_JOBS.end());
        let track = options.track(lineup, placement, &workloads[0], jobs as usize * cores);
        let runs = lineup.contenders.len() as u64 * u64::from(options.runs);
        lengths.extend(each().map(|seconds| (runs, seconds * track.jobs as f64)));
        tracks.push(track);
    }
    check_span(workloads, tracks[0].jobs)?;
    if workloads.iter().any(|workload| workload.load() >= 1.0 && !workload.has_time_limits()) {
        note(format_args!("note: from load 1 up, no server can keep up; {OVERLOAD_ADVICE}"));
    }
    let progress = start(placement, &lengths);
    let mut reports = Vec::new();
    for (lineup, track) in lineups.iter().zip(&tracks) {
        let outcomes = workloads.iter().map(|one| track.race(one, &lineup.contenders, &progress));
        let outcomes: Vec<_> = outcomes.collect::<Result<_, _>>()?;
        let setup = options.setup(lineup, workloads, track.jobs);
        reports.push(Race::new(setup, lineup, workloads, &outcomes));
    }
    progress.finish_and_clear();
    Ok(options.output.render(&Reports::new(reports)))
}

/// Finds each contender's capacity, among the loads of the `workloads` if the flags gave any.
fn search(
    options: &Options,
    lineups: &[Lineup],
    placement: &Placement,
    workloads: &[Workload],
) -> Result<Output, Error> {
    let mut loads = Vec::from(Search::LOADS);
    if options.workload.has_load() {
        loads = workloads.iter().map(Workload::load).collect();
        loads.sort_by(f64::total_cmp);
        loads.dedup();
    }
    let (workload, lowest, highest) = (&workloads[0], loads[0], loads[loads.len() - 1]);
    let ends = [workload.clone().with_load(lowest)?, workload.clone().with_load(highest)?];
    let CapacityOptions { max_slowdown: objective, time, .. } = options.capacity;
    let search = Search { loads: &loads, objective, seeds: options.runs.into() };
    let runs = |lineup: &Lineup| lineup.contenders.len() as u64 * search.runs_each();
    let seconds_each = match options.jobs {
        Some(_) => f64::INFINITY,
        None => options.capacity.seconds_each(lineups.iter().map(runs).sum()),
    };
    let (mut courses, mut lengths) = (Vec::new(), Vec::new());
    for lineup in lineups {
        let track =
            options.track(lineup, placement, workload, capacity::most_jobs(placement.cores()));
        let course = Course { search, workload, track, seconds_each };
        course.check(time)?;
        check_span(&ends[1..], course.jobs(highest))?;
        let middle = loads[loads.len() / 2];
        lengths.push((runs(lineup), course.seconds(course.jobs(middle), middle)));
        courses.push(course);
    }
    let progress = start(placement, &lengths);
    let mut reports = Vec::new();
    for (lineup, course) in lineups.iter().zip(&courses) {
        let (found, gaps) = course.run(lineup, &progress)?;
        let tried = found.iter().flat_map(|one| &one.points);
        let jobs = course.jobs(tried.map(|point| point.load).fold(highest, f64::min));
        let setup = options.setup(lineup, &ends, jobs);
        let clock = Clock::new(lineup.clock, gaps, lineup.no_checkpoints);
        reports.push(Capacities::new(setup, clock, objective, workload, &lineup.contenders, found));
    }
    progress.finish_and_clear();
    let reports = Reports::new(reports);
    let mut output = options.output.render(&reports);
    if let Some((_, svg)) = &mut output.file {
        *svg = capacity::chart(&Vec::from_iter(reports.iter())).to_svg();
    }
    Ok(output)
}

/// Refuses runs of that many `jobs` if they would arrive over more than a day.
fn check_span(workloads: &[Workload], jobs: usize) -> Result<(), Error> {
    let work = jobs as f64 * workloads[0].mean_size() / workloads[0].cores() as f64;
    let mut spans = workloads.iter().map(|workload| work / workload.load().min(1.0));
    let too_long = spans.find(|&span| span > LONGEST_RUN_SECONDS);
    too_long.map_or(Ok(()), |seconds| Err(Error::TooLong { seconds }))
}

/// Pins the thread, and says how long the runs will take. `lengths` has counts of runs, with the seconds of each.
fn start(placement: &Placement, lengths: &[(u64, f64)]) -> ProgressBar {
    if cfg!(debug_assertions) {
        note("warning: this is a debug build, whose figures mislead: build it with --release");
    }
    let runs = lengths.iter().map(|(runs, _)| runs).sum();
    let seconds = lengths.iter().map(|&(runs, seconds)| runs as f64 * seconds).sum();
    note(format_args!("{runs} runs, about {} in all", show_seconds(seconds)));
    placement.pin_server();
    progress_bar(runs)
}
