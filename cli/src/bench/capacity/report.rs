//! The results of a search, as a table, as JSON or as a chart. Field names here are the JSON keys.

use quantime_load::{Capacity, Limit, Point, Spread};
use quantime_model::{Chart, Workload};
use serde::Serialize;

use crate::bench::contender::Contender;
use crate::bench::setup::{Clock, Setup};
use crate::bench::work::STEP;
use crate::output::{self, Report};
use crate::table::{self, figure, text};
use crate::units::{blank_or, show_number, show_seconds};
use crate::workload::show_load;

/// With fewer jobs in a run, a p99 rests on a handful of them.
const STEADY_JOBS: usize = 500;
/// From this load up, a queue may take longer to settle than a run lasts.
const SLOW_TO_SETTLE: f64 = 0.85;

#[derive(Serialize)]
pub struct Capacities {
    workload: Setup,
    cores: usize,
    clock: Clock,
    max_slowdown: f64,
    results: Vec<Row>,
    #[serde(skip)]
    mean_size: f64,
}

#[derive(Serialize)]
struct Row {
    runtime: &'static str,
    policy: String,
    capacity: Option<f64>,
    jobs_per_s: Option<f64>,
    /// Over the best peer's.
    capacity_ratio: Option<f64>,
    limit: Limit,
    points: Vec<Point>,
    #[serde(skip)]
    held: Option<Point>,
    #[serde(skip)]
    missed: Option<Point>,
}

impl Capacities {
    pub fn new(
        setup: Setup,
        clock: Clock,
        max_slowdown: f64,
        workload: &Workload,
        contenders: &[Contender],
        found: Vec<Capacity>,
    ) -> Self {
        let (cores, mean_size) = (workload.cores(), workload.mean_size());
        let peers = || contenders.iter().zip(&found).filter(|(one, _)| one.is_peer());
        // A peer that the generator held back may be the best.
        let best = (peers().filter_map(|(_, peer)| Some(peer.held?.load)).reduce(f64::max))
            .filter(|_| peers().all(|(_, peer)| peer.limit != Limit::Generator));
        let row = |(contender, found): (&Contender, Capacity)| {
            let Capacity { held, missed, limit, points } = found;
            let capacity = held.map(|point| point.load);
            Row {
                runtime: contender.runtime(),
                policy: contender.policy().to_owned(),
                capacity,
                jobs_per_s: capacity.map(|load| load * cores as f64 / mean_size),
                capacity_ratio: capacity.zip(best).map(|(own, best)| own / best),
                limit,
                points,
                held,
                missed,
            }
        };
        let results = contenders.iter().zip(found).map(row).collect();
        Self { workload: setup, cores, clock, max_slowdown, results, mean_size }
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.results.iter().filter_map(Row::note));
        if self.results.iter().any(|row| row.limit == Limit::Generator) {
            notes.push("The generator needs a quiet core of its own, and jobs that take longer than their sending.".to_owned());
        }
        if self.workload.jobs < STEADY_JOBS {
            notes.push("With so few jobs a p99 is rough: give more --time or --jobs.".to_owned());
        }
        if self.results.iter().any(|row| row.capacity >= Some(SLOW_TO_SETTLE)) {
            notes.push(
                "A short run flatters a load near 1: confirm it with more --time or --jobs."
                    .to_owned(),
            );
        }
        if self.mean_size < STEP.as_secs_f64() {
            notes.push(format!(
                "With a mean size below {}, the generator's own work is much of each contender's load.",
                show_seconds(STEP.as_secs_f64())
            ));
        }
        notes
    }
}

impl Row {
    fn name(&self) -> String {
        format!("{} {}", self.runtime, self.policy)
    }

    fn note(&self) -> Option<String> {
        let (name, missed) = (self.name(), self.missed?);
        let load = show_load(missed.load);
        if self.limit == Limit::Generator {
            return Some(format!(
                "{name}: the generator is the limit. At load {load}, its delays alone give a p99 slowdown of {}.",
                show_number(missed.p99_send_slowdown)
            ));
        }
        self.held.is_none().then(|| {
            format!(
                "{name} holds no load: it misses the objective even at {load}, the lowest tried."
            )
        })
    }

    fn show_capacity(&self) -> String {
        match (self.capacity.map(show_load), self.limit) {
            (Some(load), Limit::Objective) => load,
            (Some(load), _) => format!("≥ {load}"),
            (None, Limit::Generator) => "unknown".to_owned(),
            (None, _) => "none".to_owned(),
        }
    }
}

fn show_slowdown(point: Option<Point>) -> String {
    let show = |value: f64| if value.is_finite() { show_number(value) } else { "∞".to_owned() };
    let show =
        |Spread { median, min, max }| format!("{} ({}–{})", show(median), show(min), show(max));
    point.map(|point| show(point.p99_slowdown)).unwrap_or_default()
}

impl Report for Capacities {
    fn title(&self) -> String {
        self.workload.title(self.cores)
    }

    fn to_text(&self) -> String {
        let columns = [
            text("runtime", |row: &Row| row.runtime.to_owned()),
            text("policy", |row: &Row| row.policy.clone()),
            figure("capacity", Row::show_capacity),
            figure("jobs a\nsecond", |row: &Row| blank_or(row.jobs_per_s, show_number)),
            figure("capacity ÷\nbest peer", |row: &Row| blank_or(row.capacity_ratio, show_number)),
            figure("p99 slowdown\nat capacity", |row: &Row| show_slowdown(row.held)),
            figure("next\nload", |row: &Row| blank_or(row.missed.map(|next| next.load), show_load)),
            figure("p99 slowdown\nat next load", |row: &Row| show_slowdown(row.missed)),
        ];
        let key = format!(
            "Capacity is the highest load with a p99 slowdown of at most {}, by the median of the runs (least–most).",
            self.max_slowdown
        );
        let notes = [vec![key], self.notes(), vec![self.clock.footnote(self.cores)]].concat();
        table::paragraphs([self.title(), table::render(&self.results, &columns), notes.join("\n")])
    }

    /// A search reports no mean response times. It has a [`chart`] of its own.
    fn points(&self) -> Vec<output::Point> {
        Vec::new()
    }
}

/// The p99 slowdown against the load, with a level line for the objective.
pub fn chart(reports: &[&Capacities]) -> Chart {
    let Capacities { workload, max_slowdown, .. } = reports[0];
    let mut chart =
        Chart::new(workload.description.title(), "load", "p99 slowdown").logarithmic_y();
    for report in reports {
        let code = if report.workload.no_checkpoints { ", no checkpoints" } else { "" };
        for row in &report.results {
            let line = row.points.iter().map(|point| (point.load, point.p99_slowdown.median));
            chart = chart.line(row.name() + code, line);
        }
    }
    let rows = reports.iter().flat_map(|report| &report.results);
    let loads = Spread::of(rows.flat_map(|row| &row.points).map(|point| point.load));
    chart.line("objective", [loads.min, loads.max].map(|load| (load, *max_slowdown)))
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use quantime_load::{Search, Trial};

    use super::*;
    use crate::bench::server_clock::Gaps;
    use crate::bench::time_base::TimeBase;
    use crate::workload::WorkloadOptions;

    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        workload: WorkloadOptions,
    }

    /// `auto` and the three settings of tokio, each with the load that it holds and the generator's slowdown.
    fn report(contenders: [(f64, f64); 4]) -> Capacities {
        let flags = Flags::parse_from(["", "--sizes", "const:1ms", "--load", "0.1,0.9"]).workload;
        let workloads = flags.workloads().unwrap();
        let search = Search { loads: &Search::LOADS, objective: 10.0, seeds: 1 };
        let found = search.run(4, |_, index, load| {
            let (most, p99_send_slowdown) = contenders[index];
            let p99_slowdown = if load <= most { 4.0 } else { f64::INFINITY };
            Ok::<_, ()>(Trial { p99_slowdown, p99_send_slowdown })
        });
        let setup = Setup {
            description: flags.describe(&workloads),
            working_set_bytes: 0,
            jobs: 1_000,
            runs: 1,
            seed: 1,
            no_checkpoints: false,
            max_long_polls: None,
        };
        let clock = Clock::new(TimeBase::Server, Gaps::default(), false);
        let lineup = Contender::lineup(vec!["auto".to_owned()], None);
        Capacities::new(setup, clock, 10.0, &workloads[0], &lineup, found.unwrap())
    }

    fn assert_shows(report: &Capacities, lines: &[&str]) {
        let text =
            Vec::from_iter(report.to_text().split(' ').filter(|word| !word.is_empty())).join(" ");
        lines.iter().for_each(|line| assert!(text.contains(line), "{line} in {text}"));
    }

    #[test]
    fn the_table_compares_with_the_best_peer_and_says_who_holds_no_load() {
        let lines = [
            "quantime auto ≥ 0.96 960 3.20 4.00 (4.00–4.00)\n",
            "tokio no-yield none 0.01 ∞ (∞–∞)\n",
            "tokio yield:50us 0.3 300 1.00 4.00 (4.00–4.00) 0.34 ∞ (∞–∞)\n",
            "tokio no-yield holds no load",
            "A short run flatters",
        ];
        assert_shows(&report([(1.0, 0.0), (0.0, 0.0), (0.3, 0.0), (0.1, 0.0)]), &lines);
    }

    #[test]
    fn a_peer_that_the_generator_held_back_has_only_a_bound_and_leaves_no_ratio() {
        let report = report([(0.7, 0.0), (0.0, 8.0), (0.3, 8.0), (0.1, 0.0)]);
        let lines = [
            "tokio no-yield unknown",
            "tokio yield:50us ≥ 0.3 ",
            "tokio yield:50us: the generator is the limit. At load 0.34",
        ];
        assert_shows(&report, &lines);
        assert!(report.results.iter().all(|row| row.capacity_ratio.is_none()));
    }
}
