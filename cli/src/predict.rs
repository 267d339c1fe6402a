//! `quantime predict`: what theory says of each policy. Field names here are the JSON keys.

use clap::Args;
use quantime_model::{Means, ModelError, Speed, Workload, pooling, predict};
use serde::Serialize;

use crate::cores::CoresOption;
use crate::error::Error;
use crate::output::Output;
use crate::policies;
use crate::sweep::{Answer, Figures, MeanFigures, SweepOptions};
use crate::table::{Column, figure};
use crate::units::{blank_or, show_percent};

const POOLINGS: [&str; 3] = ["separate-queues", "shared-queue", "fast-server"];

#[derive(Args)]
#[command(mut_arg("cores", |cores| cores
    .help("In place of policies, compare ways to pool this many cores under FCFS; --load is the load of each")
    .conflicts_with_all(["policy", "quantum", "speed", "no_checkpoints", "more_than", "by_size"])))]
pub struct Options {
    /// Give the chance that more than this many jobs are present, for sizing memory; takes a list
    #[arg(long, value_name = "JOBS", value_delimiter = ',', allow_negative_numbers = true)]
    more_than: Vec<usize>,

    #[command(flatten)]
    cores: CoresOption,

    #[command(flatten)]
    sweep: SweepOptions,
}

#[derive(Default, Serialize)]
struct Predicted {
    #[serde(flatten)]
    means: MeanFigures,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    more_than: Vec<Exceeding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    chance_of_waiting: Option<f64>,
}

#[derive(Serialize)]
struct Exceeding {
    jobs: usize,
    chance: Option<f64>,
}

impl From<Means> for Predicted {
    fn from(means: Means) -> Self {
        Self { means: means.into(), ..Self::default() }
    }
}

impl Figures for Predicted {
    fn means(&self) -> &MeanFigures {
        &self.means
    }

    fn columns<'a, R: 'a>(&self, figures: fn(&R) -> &Self) -> Vec<Column<'a, R>> {
        let mut columns = MeanFigures::columns(move |row| &figures(row).means);
        columns.extend(self.more_than.iter().enumerate().map(|(index, Exceeding { jobs, .. })| {
            let chance = move |row: &R| figures(row).more_than.get(index)?.chance;
            figure(&format!("chance of\nover {jobs} jobs"), move |row| {
                blank_or(chance(row), show_percent)
            })
        }));
        columns.push(figure("chance of\nwaiting", move |row| {
            blank_or(figures(row).chance_of_waiting, show_percent)
        }));
        columns
    }
}

pub fn run(options: &Options) -> Result<Output, Error> {
    let sweep = &options.sweep;
    sweep.check_output_path()?;
    let policies = policies::expand(&sweep.policy)?;
    let workloads = sweep.workload.workloads_on(options.cores.count())?;
    let speed = sweep.costs()?.speed;
    let mut report = if options.cores.is_given() {
        let mut report = sweep.sweep(&workloads, &POOLINGS.map(str::to_owned), pooled)?;
        let cores = options.cores.count();
        report.detail = format!(", {cores} core{}", if cores == 1 { "" } else { "s" });
        report
    } else {
        sweep.sweep(&workloads, &policies, |workload, policy| {
            answer(options, workload, policy, &speed)
        })?
    };
    report.detail.extend(workloads[0].replayed_jobs().map(|_| ", as if arrivals were Poisson"));
    Ok(sweep.output.render(&report))
}

fn answer(
    options: &Options,
    workload: &Workload,
    policy: &str,
    speed: &Speed,
) -> Result<Answer<Predicted>, ModelError> {
    let prediction = predict(workload, &options.sweep.discipline(policy)?, speed)?;
    let chance = |jobs: usize| {
        prediction.occupancy.as_ref().map(|occupancy| occupancy.chance_of_more_than(jobs))
    };
    let more_than = options.more_than.iter().map(|&jobs| Exceeding { jobs, chance: chance(jobs) });
    let lacks_occupancy = !options.more_than.is_empty() && prediction.occupancy.is_none();
    let no_occupancy =
        "--more-than has a formula only for ps, plcfs, ps-fcfs:N, and fcfs on Coxian sizes";
    Ok(Answer {
        overall: Predicted { more_than: more_than.collect(), ..prediction.overall.into() },
        classes: prediction.classes.iter().map(|&means| means.into()).collect(),
        caveat: prediction
            .approximation
            .map(|assumed| format!("approximate: {assumed}"))
            .or_else(|| lacks_occupancy.then(|| no_occupancy.to_owned())),
        sizes: prediction.sizes,
    })
}

fn pooled(workload: &Workload, way: &str) -> Result<Answer<Predicted>, ModelError> {
    let (found, size, load) = (pooling(workload)?, workload.mean_size(), workload.load());
    let cores = workload.cores() as f64;
    let (response, service, chance_of_waiting) = match way {
        "separate-queues" => (found.separate_queues, size, load),
        "shared-queue" => (found.shared_queue, size, found.chance_of_waiting),
        _ => (found.fast_server, size / cores, load),
    };
    let means = MeanFigures {
        mean_response_s: Some(response),
        mean_waiting_s: Some(response - service),
        mean_jobs: Some(response * load * cores / size),
        mean_slowdown: None,
    };
    let is_approximate = way == "shared-queue" && (workload.scv() - 1.0).abs() > 1e-9;
    Ok(Answer {
        overall: Predicted {
            means,
            chance_of_waiting: Some(chance_of_waiting),
            more_than: Vec::new(),
        },
        caveat: is_approximate
            .then(|| "approximate: the wait of M/M/m is scaled by (1 + C²)/2".to_owned()),
        ..Answer::default()
    })
}
