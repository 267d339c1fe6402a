//! The flags that choose a report's form, and the plot of a sweep.

use std::path::PathBuf;

use clap::Args;
use quantime_model::Chart;
use serde::Serialize;

use crate::error::Error;
use crate::files::{self, Input};
use crate::policies::cap;
use crate::units::time_unit;
use crate::workload::show_load;

/// A wider range than this gets a logarithmic axis.
const WIDEST_LINEAR: f64 = 20.0;

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputOptions {
    /// Print one JSON object in place of the tables
    #[arg(long)]
    pub json: bool,

    /// Draw the mean response time of a sweep over --load, or over ps-fcfs:FIRST..LAST, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

pub struct Point {
    pub policy: String,
    pub load: f64,
    /// Not finite if there is none.
    pub mean_response_s: f64,
}

pub trait Report: Serialize {
    fn title(&self) -> String;
    fn to_text(&self) -> String;
    fn points(&self) -> Vec<Point>;
}

/// What a command leaves to be written.
pub struct Output {
    pub text: String,
    pub file: Option<(PathBuf, String)>,
}

impl From<String> for Output {
    fn from(text: String) -> Self {
        Self { text, file: None }
    }
}

impl Output {
    pub fn save_file(self) -> Result<(), Error> {
        self.file.map_or(Ok(()), |(path, text)| files::save(&path, &text))
    }
}

impl OutputOptions {
    /// Refuses a plot that cannot be saved, or would replace one of the `inputs`.
    pub fn check_path<'a>(&self, inputs: impl IntoIterator<Item = Input<'a>>) -> Result<(), Error> {
        files::check_output("--plot", self.plot.as_deref(), inputs)
    }

    /// Refuses a plot that would have nothing on its x axis, before any work is done.
    pub fn check(&self, policies: &[String], loads: usize) -> Result<(), Error> {
        let is_sweep = loads > 1 || policies.iter().filter_map(|policy| cap(policy)).count() > 1;
        if self.plot.is_some() && !is_sweep { Err(Error::NoSweep) } else { Ok(()) }
    }

    pub fn render(&self, report: &impl Report) -> Output {
        let json = || serde_json::to_string_pretty(report).expect("a report has only plain fields");
        Output {
            text: if self.json { json() } else { report.to_text() },
            file: self
                .plot
                .clone()
                .map(|path| (path, chart(report.title(), &report.points()).to_svg())),
        }
    }
}

fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    values.fold(Vec::new(), |mut seen, value| {
        if !seen.contains(&value) {
            seen.push(value);
        }
        seen
    })
}

/// Against N if the sweep has more caps than loads, and else against the load.
fn chart(title: String, points: &[Point]) -> Chart {
    let caps = distinct(points.iter().filter_map(|point| cap(&point.policy)));
    let loads = distinct(points.iter().map(|point| point.load));
    let is_by_cap = caps.len() > loads.len();
    let means = || points.iter().map(|point| point.mean_response_s).filter(|mean| mean.is_finite());
    let (least, most) = (means().fold(f64::INFINITY, f64::min), means().fold(0.0, f64::max));
    let (unit, scale) = time_unit(least);

    // Against N, a policy that has no cap is a level line.
    let place = |point: &Point| -> (String, Vec<f64>) {
        if !is_by_cap {
            return (point.policy.clone(), vec![point.load]);
        }
        let (name, xs) = match cap(&point.policy) {
            Some(cap) => (point.policy.replacen(&format!(":{cap}"), ":N", 1), vec![cap]),
            None => (
                point.policy.clone(),
                caps.iter().min().into_iter().chain(caps.iter().max()).copied().collect(),
            ),
        };
        let name =
            if loads.len() > 1 { format!("{name}, load {}", show_load(point.load)) } else { name };
        (name, xs.into_iter().map(|cap| cap as f64).collect())
    };
    let placed: Vec<_> =
        points.iter().map(|point| (place(point), point.mean_response_s * scale)).collect();
    let mut chart = Chart::new(
        title,
        if is_by_cap { "cap N" } else { "load" },
        format!("mean response time, {unit}"),
    );
    for name in distinct(placed.iter().map(|((name, _), _)| name)) {
        let own = placed.iter().filter(|((other, _), _)| other == name);
        let mut line: Vec<(f64, f64)> =
            own.flat_map(|((_, xs), y)| xs.iter().map(|&x| (x, *y))).collect();
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart = chart.line(name, line);
    }
    if most > WIDEST_LINEAR * least { chart.logarithmic_y() } else { chart }
}
