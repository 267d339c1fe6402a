//! The results of a race, as a table or as JSON. Field names here are the JSON keys.

use std::time::Duration;

use quantime_policies::Nanos;
use serde::Serialize;

use super::TimeBase;
use super::contender::Contender;
use super::server_clock::Gaps;
use super::summary::{Measures, Spread};
use crate::table;
use crate::units::{show_number, show_seconds};

#[derive(Serialize)]
pub struct Report {
    workload: Workload,
    clock: Clock,
    results: Vec<Row>,
}

#[derive(Serialize)]
pub struct Workload {
    pub sizes: String,
    pub mean_s: f64,
    pub scv: f64,
    pub load: f64,
    pub working_set_bytes: usize,
    pub jobs: u32,
    pub runs: u32,
    pub seed: u64,
}

#[derive(Serialize)]
struct Clock {
    kind: TimeBase,
    wall_s: f64,
    lost_s: f64,
    lost_confirmed_s: f64,
    stalled_s: f64,
}

#[derive(Serialize)]
struct Row {
    runtime: &'static str,
    policy: String,
    overloaded: bool,
    #[serde(flatten)]
    median: Measures,
    mean_ratio: Option<Spread>,
    p99_slowdown_ratio: Option<Spread>,
    runs: Vec<Measures>,
}

/// The ratios of `runs` to the runs, with the same seeds, of the peer that is best by `measure`.
fn ratio(
    runs: &[Measures],
    peers: &[&[Measures]],
    measure: fn(&Measures) -> f64,
) -> Option<Spread> {
    let median = |runs: &[Measures]| measure(&Measures::of_runs(runs));
    let best = peers.iter().min_by(|a, b| median(a).total_cmp(&median(b)))?;
    // A seed on which the peer was overloaded gives no ratio.
    let pairs = runs.iter().zip(*best).filter(|(_, peer)| !peer.is_overloaded());
    (median(runs).is_finite() && median(best).is_finite())
        .then(|| Spread::of(pairs.map(|(run, peer)| measure(run) / measure(peer))))
}

impl Report {
    /// `runs` has the runs of each contender, in the order of their seeds.
    pub(super) fn new(
        workload: Workload,
        kind: TimeBase,
        gaps: Gaps,
        contenders: &[Contender],
        runs: &[Vec<Measures>],
    ) -> Self {
        let entries = || contenders.iter().zip(runs.iter().map(Vec::as_slice));
        let peers: Vec<&[Measures]> =
            entries().filter(|(contender, _)| contender.is_peer()).map(|(_, runs)| runs).collect();
        let results = entries().map(|(contender, runs)| {
            let median = Measures::of_runs(runs);
            Row {
                runtime: contender.runtime(),
                policy: contender.policy().to_owned(),
                overloaded: median.is_overloaded(),
                median,
                mean_ratio: ratio(runs, &peers, |run| run.mean_response_s),
                p99_slowdown_ratio: ratio(runs, &peers, |run| run.p99_slowdown),
                runs: runs.to_vec(),
            }
        });
        let seconds = |span: Nanos| Duration::from(span).as_secs_f64();
        let clock = Clock {
            kind,
            wall_s: seconds(gaps.wall),
            lost_s: seconds(gaps.lost),
            lost_confirmed_s: seconds(gaps.confirmed),
            stalled_s: seconds(gaps.stalled),
        };
        Self { workload, clock, results: results.collect() }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report has only plain fields")
    }

    pub fn to_table(&self) -> String {
        const HEADINGS: [[&str; 9]; 2] = [
            ["", "", "", "", "", "p99", "switches", "mean ÷", "p99 slowdown ÷"],
            [
                "runtime",
                "policy",
                "mean",
                "p50",
                "p99",
                "slowdown",
                "per job",
                "tokio's best",
                "tokio's best",
            ],
        ];
        let headings = HEADINGS.map(|row| row.map(str::to_owned));
        let rows: Vec<[String; 9]> =
            headings.into_iter().chain(self.results.iter().map(Row::cells)).collect();
        const KEY: &str = "Figures are medians over the runs. Ratios are taken seed by seed: median (least–most).";
        format!(
            "{}\n\n{}\n\n{KEY}\n{}",
            self.workload.title(),
            table::render(&rows, 2),
            self.clock.footnote()
        )
    }
}

impl Workload {
    fn title(&self) -> String {
        let Self { sizes, load, jobs, runs, .. } = self;
        let (mean, scv) = (show_seconds(self.mean_s), show_number(self.scv));
        let memory = match self.working_set_bytes {
            0 => String::new(),
            bytes => format!(", working set {} KiB", bytes as f64 / 1024.0),
        };
        format!("{sizes}: mean {mean}, C² {scv}, load {load}{memory}, {runs} × {jobs} jobs")
    }
}

impl Clock {
    fn footnote(&self) -> String {
        let share =
            |seconds: f64| format!("{:.2}%", 100.0 * seconds / self.wall_s.max(f64::MIN_POSITIVE));
        let (name, fate) = match self.kind {
            TimeBase::Server => ("Server time", "cut out"),
            TimeBase::Wall => ("Wall time", "left in"),
        };
        format!(
            "{name}: the host took {} of {}, {fate} (the CPU clock confirms {}).\n\
             Stalls that may be an executor's own took {}, left in.",
            share(self.lost_s),
            show_seconds(self.wall_s),
            share(self.lost_confirmed_s),
            share(self.stalled_s),
        )
    }
}

impl Row {
    fn cells(&self) -> [String; 9] {
        let show_ratio = |ratio: Option<Spread>| {
            ratio.map_or_else(
                || "-".to_owned(),
                |Spread { median, min, max }| {
                    format!("{} ({}–{})", show_number(median), show_number(min), show_number(max))
                },
            )
        };
        let mut cells = [
            self.runtime.to_owned(),
            self.policy.clone(),
            show_seconds(self.median.mean_response_s),
            show_seconds(self.median.p50_response_s),
            show_seconds(self.median.p99_response_s),
            show_number(self.median.p99_slowdown),
            show_number(self.median.switches_per_job),
            show_ratio(self.mean_ratio),
            show_ratio(self.p99_slowdown_ratio),
        ];
        if self.overloaded {
            cells[2..].fill(String::new());
            cells[2] = "overloaded".to_owned();
        }
        cells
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
