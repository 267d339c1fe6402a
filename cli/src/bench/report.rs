//! The results of a race, as a table or as JSON. Field names here are the JSON keys.

use quantime_model::Workload;
use serde::Serialize;

use super::contender::Contender;
use super::forecast;
use super::ledger::Outcome;
use super::lineup::Lineup;
use super::setup::{Clock, Setup};
use super::summary::{Measures, Spread};
use crate::goodput::Goodput;
use crate::output::{Point, Report};
use crate::table::{self, Column, figure, text};
use crate::units::{blank_or, show_number, show_percent, show_seconds};
use crate::workload::show_load;

#[derive(Serialize)]
pub struct Race {
    workload: Setup,
    cores: usize,
    clock: Clock,
    results: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    runtime: &'static str,
    policy: String,
    load: f64,
    overloaded: bool,
    #[serde(flatten)]
    median: Measures,
    predicted_response_s: Option<f64>,
    mean_ratio: Option<Spread>,
    p99_response_ratio: Option<Spread>,
    p99_slowdown_ratio: Option<Spread>,
    classes: Vec<ClassRow>,
    runs: Vec<Measures>,
}

#[derive(Serialize)]
struct ClassRow {
    name: String,
    #[serde(flatten)]
    median: Measures,
}

/// A line of a table: a row, and the measures of one of its classes or of all.
type Line<'a> = (&'a Row, &'a str, Measures);

/// Which of `contenders` has the least median of `measure` over its runs.
pub fn best(contenders: &[&[Measures]], measure: fn(&Measures) -> f64) -> Option<usize> {
    let median = |index: usize| measure(&Measures::of_runs(contenders[index]));
    (0..contenders.len()).min_by(|&a, &b| median(a).total_cmp(&median(b)))
}

/// The ratios of `runs` to the runs, with the same seeds, of the peer that is best by `measure`.
pub fn ratio(
    runs: &[Measures],
    peers: &[&[Measures]],
    measure: fn(&Measures) -> f64,
) -> Option<Spread> {
    let median = |runs: &[Measures]| measure(&Measures::of_runs(runs));
    let best = peers[best(peers, measure)?];
    // A seed on which the peer was overloaded gives no ratio.
    let pairs = runs.iter().zip(best).filter(|(_, peer)| !peer.is_overloaded());
    (median(runs).is_finite() && median(best).is_finite())
        .then(|| Spread::of(pairs.map(|(run, peer)| measure(run) / measure(peer))))
}

impl Race {
    /// For each of the `workloads`, `outcomes` has each contender's runs in the order of their seeds.
    pub fn new(
        setup: Setup,
        lineup: &Lineup,
        workloads: &[Workload],
        outcomes: &[Vec<Vec<Outcome>>],
    ) -> Self {
        let gaps = outcomes.iter().flatten().flatten().map(|run| run.gaps).sum();
        let clock = Clock::new(lineup.clock, gaps, lineup.no_checkpoints);
        let cores = workloads[0].cores();
        let mut race = Self { workload: setup, cores, clock, results: Vec::new() };
        for (workload, outcomes) in workloads.iter().zip(outcomes) {
            race.add(workload, &lineup.contenders, outcomes);
        }
        race
    }

    fn add(&mut self, workload: &Workload, contenders: &[Contender], outcomes: &[Vec<Outcome>]) {
        let measures: Vec<Vec<Measures>> =
            outcomes.iter().map(|runs| runs.iter().map(|run| run.measures).collect()).collect();
        let entries = || contenders.iter().zip(measures.iter().map(Vec::as_slice));
        // With time limits each contender finishes different jobs, so a ratio would mislead.
        let has_ratios = !workload.has_time_limits();
        let peers: Vec<&[Measures]> = entries()
            .filter(|(contender, _)| has_ratios && contender.is_peer())
            .map(|(_, runs)| runs)
            .collect();
        for ((contender, runs), outcomes) in entries().zip(outcomes) {
            let median = Measures::of_runs(runs);
            let classes = workload.classes().iter().enumerate().map(|(index, class)| ClassRow {
                name: class.name.clone(),
                median: Measures::of_runs(&Vec::from_iter(
                    outcomes.iter().map(|run| run.classes[index]),
                )),
            });
            self.results.push(Row {
                runtime: contender.runtime(),
                policy: contender.policy().to_owned(),
                load: workload.load(),
                overloaded: median.is_overloaded(),
                median,
                predicted_response_s: forecast::mean_response(contender, workload)
                    .filter(|_| self.cores == 1),
                mean_ratio: ratio(runs, &peers, |run| run.mean_response_s),
                p99_response_ratio: ratio(runs, &peers, |run| run.p99_response_s),
                p99_slowdown_ratio: ratio(runs, &peers, |run| run.p99_slowdown),
                classes: classes.collect(),
                runs: runs.to_vec(),
            });
        }
    }

    fn table(&self, lines: &[Line<'_>]) -> String {
        let measure = |heading: &str,
                       value: fn(&Measures) -> f64,
                       show: fn(f64) -> String|
         -> Column<'_, Line<'_>> {
            figure(heading, move |(_, _, measures): &Line<'_>| {
                blank_or(Some(value(measures)), show)
            })
        };
        let of_all = |heading: &str, cell: fn(&Row) -> String| -> Column<'_, Line<'_>> {
            figure(
                heading,
                move |(row, class, _): &Line<'_>| {
                    if class.is_empty() { cell(row) } else { String::new() }
                },
            )
        };
        let is_sweep = self.workload.description.is_sweep();
        let peer = if self.workload.no_checkpoints { "best peer" } else { "tokio's best" };
        let columns = [
            text(
                "load",
                |(row, ..): &Line<'_>| if is_sweep { show_load(row.load) } else { String::new() },
            ),
            text("runtime", |(row, ..): &Line<'_>| row.runtime.to_owned()),
            text("policy", |(row, ..): &Line<'_>| row.policy.clone()),
            text("class", |(_, class, _): &Line<'_>| (*class).to_owned()),
            figure("mean", |(row, _, measures): &Line<'_>| {
                if row.overloaded {
                    "overloaded".to_owned()
                } else {
                    blank_or(Some(measures.mean_response_s), show_seconds)
                }
            }),
            of_all("predicted\nmean", |row| blank_or(row.predicted_response_s, show_seconds)),
            measure("p50", |run| run.p50_response_s, show_seconds),
            measure("p99", |run| run.p99_response_s, show_seconds),
            measure("p99\nslowdown", |run| run.p99_slowdown, show_number),
            measure("switches\nper job", |run| run.switches_per_job, show_number),
            measure("deadlines\nmet", |run| run.deadlines_met, show_percent),
            of_all(&format!("mean ÷\n{peer}"), |row| show_ratio(row.mean_ratio)),
            of_all(&format!("p99 ÷\n{peer}"), |row| show_ratio(row.p99_response_ratio)),
            of_all(&format!("p99 slowdown ÷\n{peer}"), |row| show_ratio(row.p99_slowdown_ratio)),
        ];
        let goodput = Goodput::columns(|(_, _, measures): &Line<'_>| measures.goodput);
        table::render(lines, &Vec::from_iter(columns.into_iter().chain(goodput)))
    }
}

fn show_ratio(ratio: Option<Spread>) -> String {
    let show = |Spread { median, min, max }: Spread| {
        format!("{} ({}–{})", show_number(median), show_number(min), show_number(max))
    };
    ratio.map(show).unwrap_or_default()
}

impl Report for Race {
    fn title(&self) -> String {
        self.workload.title(self.cores)
    }

    fn to_text(&self) -> String {
        const KEY: &str = "Figures are medians over the runs. Ratios are taken seed by seed: median (least–most).\n";
        const GOODPUT_KEY: &str = "Figures are medians over the runs. Response times are of the jobs that were answered.\n";
        const ON_PREDICTIONS: &str = "Predictions are for the long run, with free switches.\n";
        let has_goodput = self.results.iter().any(|row| row.median.goodput.is_some());
        let key = if has_goodput { GOODPUT_KEY } else { KEY };
        let predicts = self.results.iter().any(|row| row.predicted_response_s.is_some());
        let overall = self.results.iter().map(|row| (row, "", row.median));
        let by_class = self.results.iter().filter(|row| row.classes.len() > 1);
        let by_class = by_class.flat_map(|row| {
            row.classes.iter().map(move |class| (row, class.name.as_str(), class.median))
        });
        let [overall, by_class] =
            [Vec::from_iter(overall), Vec::from_iter(by_class)].map(|lines| self.table(&lines));
        table::paragraphs([
            self.title(),
            overall,
            by_class,
            key.to_owned()
                + if predicts { ON_PREDICTIONS } else { "" }
                + &self.clock.footnote(self.cores),
        ])
    }

    fn points(&self) -> Vec<Point> {
        let name = |row: &Row| {
            if row.runtime == "quantime" {
                row.policy.clone()
            } else {
                format!("{} {}", row.runtime, row.policy)
            }
        };
        self.results
            .iter()
            .map(|row| Point {
                policy: name(row),
                load: row.load,
                mean_response_s: row.median.mean_response_s,
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(means: [f64; 3]) -> [Measures; 3] {
        means.map(|mean_response_s| Measures { mean_response_s, ..Measures::OVERLOADED })
    }

    #[test]
    fn ratios_pair_each_seed_with_the_same_seed_of_the_best_peer() {
        let inf = f64::INFINITY;
        let ratio = |ours: [f64; 3], peers: [[f64; 3]; 2]| {
            ratio(&runs(ours), &[&runs(peers[0]), &runs(peers[1])], |run| run.mean_response_s)
        };
        let spread = |median: f64, min: f64, max: f64| Some(Spread { median, min, max });
        assert_eq!(
            ratio([1.0, 1.0, 6.0], [[1.0, 9.0, 9.0], [2.0, 4.0, 8.0]]),
            spread(0.5, 0.25, 0.75)
        );
        assert_eq!(ratio([1.0, 1.0, 6.0], [[inf; 3], [2.0, inf, 6.0]]), spread(0.75, 0.5, 1.0));
        assert_eq!(ratio([1.0, 1.0, 6.0], [[inf; 3], [2.0, inf, inf]]), None);
        assert_eq!(ratio([inf; 3], [[1.0; 3]; 2]), None);
    }
}
