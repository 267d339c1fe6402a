//! The runs of several contenders, and their table.

use std::collections::BTreeSet;
use std::fmt;

use quantime_load::{Figures, Spread};

use super::run::Run;

const HEADINGS: [&str; 6] =
    ["route", "contender", "requests", "mean, ms", "p99, ms", "p99 slowdown"];

/// The runs of several contenders on the same seeds. It prints as a table.
#[derive(Clone, Debug)]
pub struct Comparison {
    /// For each contender, a run for each seed. Neither list is empty.
    pub(super) runs: Vec<Vec<Run>>,
    pub(super) rate: f64,
    pub(super) load: f64,
    pub(super) cores: usize,
}

impl Comparison {
    /// Every run, by contender and then by seed.
    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.iter().flatten()
    }

    /// Gives a row for each contender. `pick` must find figures in one of its runs at least.
    fn rows(&self, label: &str, pick: impl Fn(&Run) -> Option<Figures>) -> Vec<[String; 6]> {
        let row = |runs: &Vec<Run>| {
            let figures = Vec::from_iter(runs.iter().filter_map(&pick));
            let cell = |value: fn(&Figures) -> f64| spread(figures.iter().map(value).collect());
            [
                label.to_owned(),
                runs[0].contender.to_string(),
                figures.iter().map(|one| one.requests).sum::<usize>().to_string(),
                cell(|one| one.mean.as_secs_f64() * 1e3),
                cell(|one| one.p99.as_secs_f64() * 1e3),
                cell(|one| one.p99_slowdown),
            ]
        };
        self.runs.iter().map(row).collect()
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = vec![HEADINGS.map(str::to_owned)];
        rows.extend(self.rows("all", |run| Some(run.all)));
        for route in BTreeSet::from_iter(self.runs().flat_map(|run| run.routes.keys())) {
            rows.extend(self.rows(route, |run| run.routes.get(route).copied()));
        }
        let widths: [usize; 6] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });

        let Self { load, cores, .. } = self;
        let plural = if *cores == 1 { "" } else { "s" };
        let rate = three_digits(self.rate);
        writeln!(f, "{rate} requests a second, a load of {load:.2} on {cores} core{plural}")?;
        for row in rows {
            let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
            writeln!(f, "{}", Vec::from_iter(cells).join("  ").trim_end())?;
        }
        let seeds = self.runs[0].len();
        if seeds > 1 {
            writeln!(
                f,
                "Each figure is the median of {seeds} seeds, with the least and the most."
            )?;
        }
        let delays = self.runs().map(|run| run.p99_send_delay.as_secs_f64() * 1e3);
        write!(
            f,
            "The figures include a delay in sending, whose p99 was {} ms.",
            spread(delays.collect())
        )
    }
}

/// Shows the median of `values`, and their range if there are several.
fn spread(values: Vec<f64>) -> String {
    let Spread { median, min, max } = Spread::of(values.iter().copied());
    let [median, min, max] = [median, min, max].map(three_digits);
    if values.len() == 1 { median } else { format!("{median} ({min} to {max})") }
}

/// Shows three significant digits, but no more than three decimals.
fn three_digits(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].into_iter().filter(|&bound| value < bound).count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use quantime_load::Sample;

    use super::super::contender::Contender;
    use super::*;

    #[test]
    fn the_table_gives_medians_and_ranges_of_the_seeds_that_drew_a_route() {
        let ms = Duration::from_millis;
        let runs = [("/a", 30), ("/b", 200), ("/a", 2)].map(|(route, time)| {
            let sample = Sample { response: ms(time), size: ms(4) };
            Run::new(Contender::preemptive("las"), 0, [(route, sample)], ms(1))
        });
        let table = "\
250 requests a second, a load of 0.50 on 2 cores
route  contender       requests  mean, ms             p99, ms              p99 slowdown
all    las+preemptive  3         30.0 (2.00 to 200)   30.0 (2.00 to 200)   7.50 (0.500 to 50.0)
/a     las+preemptive  2         16.0 (2.00 to 30.0)  16.0 (2.00 to 30.0)  4.00 (0.500 to 7.50)
/b     las+preemptive  1         200                  200                  50.0
Each figure is the median of 3 seeds, with the least and the most.
The figures include a delay in sending, whose p99 was 1.00 (1.00 to 1.00) ms.";
        let comparison = Comparison { runs: vec![runs.into()], rate: 250.0, load: 0.5, cores: 2 };
        assert_eq!(comparison.to_string(), table);
    }
}
