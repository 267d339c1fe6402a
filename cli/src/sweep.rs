//! What `predict` and `simulate` share: an answer, or the reason for none, for each load and policy.
//!
//! Field names here are the JSON keys.

mod tables;

use std::time::Duration;

use clap::Args;
use quantime_model::{Discipline, Means, ModelError, SizeBand, Workload};
use serde::Serialize;

use crate::error::Error;
use crate::output::OutputOptions;
use crate::speed::{Costs, SpeedSource};
use crate::table::{Column, figure};
use crate::units::{blank_or, parse_duration, parse_working_set, show_number, show_seconds};
use crate::workload::{Description, WorkloadOptions};

#[derive(Args)]
pub struct SweepOptions {
    /// Policies, separated by commas (see `quantime policies`). A bare name is the ideal policy,
    /// with no quantum, levels or guard. ps-fcfs:1..60 sweeps N
    #[arg(long, value_delimiter = ',', default_value = "fcfs,rr,las,ps-fcfs:4,srpt")]
    pub policy: Vec<String>,

    /// The quantum of each policy that does not set its own, which makes an ideal policy real
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Option<Duration>,

    /// s(n), the speed while n jobs share the core: 1, ratio:A,B for A/(B+n), table:1,0.91, or a file from `calibrate`
    #[arg(long, default_value = "1", allow_hyphen_values = true)]
    speed: SpeedSource,

    /// Which of the working sets in that file to use
    #[arg(long, value_name = "BYTES", requires = "speed", allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: Option<usize>,

    /// Use that file's s(n) under preemption. `simulate` also takes its slice as the quantum
    #[arg(long, conflicts_with = "quantum")]
    pub no_checkpoints: bool,

    /// Add a table by job size
    #[arg(long)]
    by_size: bool,

    #[command(flatten)]
    pub workload: WorkloadOptions,

    #[command(flatten)]
    pub output: OutputOptions,
}

/// What a command finds out about a group of jobs. The default is all blanks.
pub trait Figures: Serialize + Default {
    fn means(&self) -> &MeanFigures;

    /// The columns of its tables, after the mean response time.
    fn columns<'a, R>(&self, figures: fn(&R) -> &Self) -> Vec<Column<'a, R>>
    where
        Self: 'a,
        R: 'a;

    /// Says why `workload` has no figures.
    fn explain(error: &ModelError, _workload: &Workload) -> String {
        error.to_string()
    }
}

#[derive(Default, Serialize)]
pub struct MeanFigures {
    pub mean_response_s: Option<f64>,
    pub mean_waiting_s: Option<f64>,
    pub mean_jobs: Option<f64>,
    pub mean_slowdown: Option<f64>,
}

impl From<Means> for MeanFigures {
    fn from(means: Means) -> Self {
        Self {
            mean_response_s: Some(means.response),
            mean_waiting_s: Some(means.waiting),
            mean_jobs: Some(means.jobs),
            mean_slowdown: means.slowdown,
        }
    }
}

impl MeanFigures {
    pub fn columns<'a, R: 'a>(means: impl Fn(&R) -> &Self + Copy + 'a) -> Vec<Column<'a, R>> {
        vec![
            figure("mean\nwaiting", move |row| blank_or(means(row).mean_waiting_s, show_seconds)),
            figure("mean\njobs", move |row| blank_or(means(row).mean_jobs, show_number)),
            figure("mean\nslowdown", move |row| blank_or(means(row).mean_slowdown, show_number)),
        ]
    }
}

#[derive(Default)]
pub struct Answer<F> {
    pub overall: F,
    /// In the order of the workload's classes.
    pub classes: Vec<F>,
    pub sizes: Vec<SizeBand>,
    pub caveat: Option<String>,
}

#[derive(Serialize)]
struct Row<F> {
    policy: String,
    load: f64,
    /// `ok`, or why there are no figures.
    status: &'static str,
    message: Option<String>,
    #[serde(flatten)]
    overall: F,
    /// The sum over classes of cost times jobs present.
    mean_cost: Option<f64>,
    classes: Vec<ClassRow<F>>,
    sizes: Vec<BandRow>,
}

#[derive(Serialize)]
struct ClassRow<F> {
    name: String,
    #[serde(flatten)]
    figures: F,
}

#[derive(Serialize)]
struct BandRow {
    up_to_s: f64,
    share: f64,
    #[serde(flatten)]
    means: MeanFigures,
}

#[derive(Serialize)]
pub struct Sweep<F> {
    workload: Description,
    cores: usize,
    results: Vec<Row<F>>,
    #[serde(skip)]
    pub detail: String,
    #[serde(skip)]
    by_size: bool,
    #[serde(skip)]
    has_costs: bool,
}

impl SweepOptions {
    pub fn check_output_path(&self) -> Result<(), Error> {
        self.output.check_path(self.workload.input().into_iter().chain(self.speed.input()))
    }

    pub fn costs(&self) -> Result<Costs, Error> {
        if self.no_checkpoints {
            return self.speed.costs_of_preemption(self.working_set);
        }
        self.speed.costs(self.working_set, self.quantum)
    }

    pub fn discipline(&self, policy: &str) -> Result<Discipline, ModelError> {
        Ok(self.quantum.into_iter().fold(policy.parse()?, Discipline::with_quantum))
    }

    /// Asks for each answer. With only one to give, its absence is an error.
    pub fn sweep<F: Figures>(
        &self,
        workloads: &[Workload],
        policies: &[String],
        mut answer: impl FnMut(&Workload, &str) -> Result<Answer<F>, ModelError>,
    ) -> Result<Sweep<F>, Error> {
        self.output.check(policies, workloads.len())?;
        let mut results = Vec::new();
        for (workload, policy) in workloads
            .iter()
            .flat_map(|workload| policies.iter().map(move |policy| (workload, policy)))
        {
            let (status, answer) = match answer(workload, policy) {
                Ok(answer) => ("ok", answer),
                Err(error) => {
                    let status = status(&error).filter(|_| workloads.len() * policies.len() > 1);
                    let message = F::explain(&error, workload);
                    let Some(status) = status else { return Err(Error::Flags(message)) };
                    (status, Answer { caveat: Some(message), ..Answer::default() })
                }
            };
            results.push(Row::new(workload, policy, status, answer));
        }
        Ok(Sweep {
            workload: self.workload.describe(workloads),
            cores: workloads[0].cores(),
            results,
            detail: String::new(),
            by_size: self.by_size,
            has_costs: workloads[0].classes().iter().any(|class| class.cost != 1.0),
        })
    }
}

/// `None` for bad input, which no other row would survive either.
fn status(error: &ModelError) -> Option<&'static str> {
    match error {
        ModelError::Unstable { .. } => Some("unstable"),
        ModelError::NoFormula { .. } => Some("no formula"),
        ModelError::TooLarge { .. } | ModelError::TooManySteps { .. } => Some("too large"),
        _ => None,
    }
}

impl<F: Figures> Row<F> {
    fn new(workload: &Workload, policy: &str, status: &'static str, answer: Answer<F>) -> Self {
        let costs = answer
            .classes
            .iter()
            .zip(workload.classes())
            .map(|(figures, class)| Some(figures.means().mean_jobs? * class.cost));
        let mean_cost = costs.sum::<Option<f64>>().filter(|_| !answer.classes.is_empty());
        let classes = workload
            .classes()
            .iter()
            .zip(answer.classes)
            .map(|(class, figures)| ClassRow { name: class.name.clone(), figures });
        let band = |band: &SizeBand| BandRow {
            up_to_s: band.up_to,
            share: band.share,
            means: band.means.into(),
        };
        Self {
            policy: policy.to_owned(),
            load: workload.load(),
            status,
            message: answer.caveat,
            overall: answer.overall,
            mean_cost,
            classes: classes.collect(),
            sizes: answer.sizes.iter().map(band).collect(),
        }
    }
}
