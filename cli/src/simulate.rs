//! `quantime simulate`: each policy in virtual time. Field names here are the JSON keys.

use std::time::Duration;

use clap::{Args, value_parser};
use quantime_model::{ModelError, Observed, Simulated, Simulation, Workload};
use serde::Serialize;

use crate::clients::{ClientOptions, OVERLOAD_ADVICE};
use crate::cores::CoresOption;
use crate::error::Error;
use crate::goodput::Goodput;
use crate::output::Output;
use crate::policies;
use crate::progress::{live_progress, note};
use crate::sweep::{Answer, Figures, MeanFigures, SweepOptions};
use crate::table::{Column, figure};
use crate::tasks::{parse_tasks, show_tasks};
use crate::units::{blank_or, parse_duration_or_zero, show_number, show_percent, show_seconds};
use crate::workload::Recording;

/// The bar moves about this many times in a run.
const TICKS_PER_RUN: u64 = 1_000;

#[derive(Args)]
pub struct Options {
    /// Jobs in each run [default: 1000000, or all of a replayed trace]
    #[arg(long, allow_negative_numbers = true, value_parser = value_parser!(u64).range(1..=1_000_000_000_000))]
    jobs: Option<u64>,

    /// Chooses the arrivals, which are the same for every policy
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    seed: u64,

    /// The time lost whenever a job resumes after another has run, or on another core, such as 20us
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration_or_zero)]
    switch_cost: Option<Duration>,

    /// Split each job into this many equal tasks, from 1 to 10000, unless its class says otherwise. They run on several --cores at once [default: 1]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = parse_tasks)]
    tasks: Option<u32>,

    /// Whether the long polls of a recording can be preempted [default: as recorded]
    #[arg(long, value_name = "BOOL", requires = "trace")]
    preemptive: Option<bool>,

    #[command(flatten)]
    clients: ClientOptions,

    #[command(flatten)]
    cores: CoresOption,

    #[command(flatten)]
    sweep: SweepOptions,
}

#[derive(Default, Serialize)]
struct Measured {
    #[serde(flatten)]
    means: MeanFigures,
    /// Half the width of the 95% confidence interval.
    mean_response_margin_s: Option<f64>,
    p50_response_s: Option<f64>,
    p99_response_s: Option<f64>,
    p999_response_s: Option<f64>,
    p99_slowdown: Option<f64>,
    switches_per_job: Option<f64>,
    utilisation: Option<f64>,
    stand_in_quantum_s: Option<f64>,
    finished: u64,
    dropped: u64,
    deadlines_met: Option<f64>,
    #[serde(flatten)]
    goodput: Option<Goodput>,
}

impl Measured {
    fn new(observed: &Observed, workload: &Workload) -> Self {
        let share = |jobs: u64| jobs as f64 / observed.arrived() as f64;
        Self {
            means: observed.means.into(),
            mean_response_margin_s: observed.response_margin,
            p50_response_s: Some(observed.p50_response),
            p99_response_s: Some(observed.p99_response),
            p999_response_s: Some(observed.p999_response),
            p99_slowdown: Some(observed.p99_slowdown),
            switches_per_job: None,
            utilisation: None,
            stand_in_quantum_s: None,
            finished: observed.finished,
            dropped: observed.dropped,
            deadlines_met: observed.deadlines_met,
            goodput: workload.has_time_limits().then(|| Goodput {
                goodput: observed.goodput,
                in_time_share: share(observed.in_time),
                refused_share: share(observed.refused),
                dropped_share: share(observed.dropped),
                given_up_share: share(observed.given_up),
            }),
        }
    }
}

impl Figures for Measured {
    fn means(&self) -> &MeanFigures {
        &self.means
    }

    fn columns<'a, R: 'a>(&self, figures: fn(&R) -> &Self) -> Vec<Column<'a, R>> {
        let column = |heading: &str, value: fn(&Self) -> Option<f64>, show: fn(f64) -> String| {
            figure(heading, move |row| blank_or(value(figures(row)), show))
        };
        let margin = column(
            "95%\ninterval",
            |run| run.mean_response_margin_s,
            |margin| format!("± {}", show_seconds(margin)),
        );
        let others = [
            column("p50", |run| run.p50_response_s, show_seconds),
            column("p99", |run| run.p99_response_s, show_seconds),
            column("p99\nslowdown", |run| run.p99_slowdown, show_number),
            column("switches\nper job", |run| run.switches_per_job, show_number),
            column("run with\nquantum", |run| run.stand_in_quantum_s, show_seconds),
            column("deadlines\nmet", |run| run.deadlines_met, show_percent),
            column(
                "dropped",
                |run| {
                    (run.dropped > 0 && run.goodput.is_none())
                        .then(|| run.dropped as f64 / (run.dropped + run.finished) as f64)
                },
                show_percent,
            ),
        ];
        [margin]
            .into_iter()
            .chain(MeanFigures::columns(move |row| &figures(row).means))
            .chain(others)
            .chain(Goodput::columns(move |row| figures(row).goodput))
            .collect()
    }

    fn explain(error: &ModelError, workload: &Workload) -> String {
        match error {
            ModelError::Unstable { load, .. }
                if *load >= 1.0
                    && workload.classes().iter().any(|class| class.time_limit().is_none()) =>
            {
                format!("{error}; {OVERLOAD_ADVICE}")
            }
            _ => error.to_string(),
        }
    }
}

fn answer(run: Simulated, workload: &Workload) -> Answer<Measured> {
    let too_short = |needed: u64| {
        format!(
            "the run is too short for the tail of the sizes or the load, so means and intervals may be far too low: it needs about {needed:e} jobs"
        )
    };
    Answer {
        overall: Measured {
            switches_per_job: run.switches_per_job,
            utilisation: Some(run.utilisation),
            stand_in_quantum_s: run.stand_in_quantum.map(|quantum| quantum.as_secs_f64()),
            ..Measured::new(&run.overall, workload)
        },
        classes: run.classes.iter().map(|class| Measured::new(class, workload)).collect(),
        sizes: run.sizes,
        caveat: run.jobs_needed.map(too_short),
    }
}

pub fn run(options: &Options) -> Result<Output, Error> {
    let sweep = &options.sweep;
    sweep.check_output_path()?;
    let policies = policies::expand(&sweep.policy)?;
    let (workloads, mut recording) = sweep.workload.service_on(options.cores.given())?;
    let workloads = options.clients.apply(workloads);
    let split = |workload| options.tasks.into_iter().try_fold(workload, Workload::with_tasks);
    let workloads: Vec<Workload> = workloads.into_iter().map(split).collect::<Result<_, _>>()?;
    let costs = sweep.costs()?;
    let simulation = Simulation::new()
        .seed(options.seed)
        .speed(costs.speed)
        .switch_cost(options.switch_cost.unwrap_or_default());
    let simulation = options.jobs.into_iter().fold(simulation, Simulation::jobs);
    let simulation = costs.refill.into_iter().fold(simulation, Simulation::refill);
    let simulation = match &mut recording {
        Some(Recording { setup, overhead, .. }) => {
            let is_preemptive = setup.is_preemptive || sweep.no_checkpoints;
            setup.is_preemptive = options.preemptive.unwrap_or(is_preemptive);
            overhead.apply(setup, simulation)
        }
        None if options.preemptive.is_some() => {
            let unfit = "--preemptive needs a recording with the key longest_poll_s, since other \
                         jobs can give way at any instant: leave it out";
            return Err(Error::Flags(unfit.to_owned()));
        }
        None => simulation,
    };
    let jobs = simulation.job_count(&workloads[0]);

    let progress =
        live_progress(Some(jobs.saturating_mul((workloads.len() * policies.len()) as u64)));
    let jobs_per_tick = jobs.div_ceil(TICKS_PER_RUN);
    let (mut done, mut warning) = (0, None);
    let report = sweep.sweep(&workloads, &policies, |workload, policy| {
        progress.set_message(policy.to_owned());
        progress.set_position(done);
        done += jobs;
        let mut discipline = sweep.discipline(policy)?;
        if let Some(slice) = costs.slice {
            discipline = discipline.with_quantum(slice);
        }
        let run = simulation.run_watching(workload, &discipline, |job| {
            if (job.index + 1).is_multiple_of(jobs_per_tick) {
                progress.inc(jobs_per_tick);
            }
        });
        let answer = answer(run?, workload);
        warning.clone_from(&answer.caveat);
        Ok(answer)
    });
    progress.finish_and_clear();
    let mut report = report?;
    // The table ends with it, but a reader of JSON could miss it.
    if let Some(warning) = warning.filter(|_| sweep.output.json) {
        note(format_args!("warning: {warning}"));
    }
    report.detail = CoresOption::of(workloads[0].cores()).as_simulated()
        + &format!(", {jobs} job{}", if jobs == 1 { "" } else { "s" });
    report.detail += &show_tasks(&workloads[0]);
    if let Some(Recording { setup, .. }) = recording {
        report.detail +=
            if setup.is_preemptive { ", with preemption" } else { ", without preemption" };
    }
    Ok(sweep.output.render(&report))
}
