//! The search for the highest load that a contender holds within an objective.
//!
//! Each contender bisects the same list of loads. A step is decided by the median of its seeds, and
//! the contenders take turns within it, so one bad spell of the machine seldom decides a step. No
//! run is repeated because of its result.

use crate::schedule::take_turns;
use crate::summary::Spread;

/// The generator is the limit once its delays alone use this share of the objective.
const GENERATOR_SHARE: f64 = 0.5;

/// The settings of a search.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// The loads that may be tried, rising.
    pub loads: &'a [f64],
    /// The highest p99 slowdown at which a load is held.
    pub objective: f64,
    /// The runs of a contender at each load that it tries.
    pub seeds: u64,
}

/// What one run showed.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// It is infinite if the contender could not keep up.
    pub p99_slowdown: f64,
    /// The p99 slowdown that the delays in sending would give if the server took no time.
    pub p99_send_slowdown: f64,
}

/// A contender's runs at one load.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Point {
    /// One of the search's loads.
    pub load: f64,
    /// Whether the median run met the objective.
    pub held: bool,
    /// Over the seeds.
    pub p99_slowdown: Spread,
    /// The median of [`Trial::p99_send_slowdown`].
    pub p99_send_slowdown: f64,
}

/// Why a capacity is no higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
pub enum Limit {
    /// The contender missed the objective at the next load.
    Objective,
    /// It missed it there, but requests were sent so late that it may not be to blame.
    Generator,
    /// It held the highest of the loads.
    HighestLoad,
}

/// What a search found for one contender.
#[derive(Clone, Debug, PartialEq)]
pub struct Capacity {
    /// The highest load that it held, if it held any.
    pub held: Option<Point>,
    /// The next load of the list, if there is one.
    pub missed: Option<Point>,
    /// Why it is no higher.
    pub limit: Limit,
    /// All that it tried, by load.
    pub points: Vec<Point>,
}

impl Search<'_> {
    /// They take five steps. They are closest where a step is a large part of the load or of the idle time.
    pub const LOADS: [f64; 31] = [
        0.01, 0.02, 0.04, 0.06, 0.09, 0.12, 0.15, 0.18, 0.22, 0.26, 0.3, 0.34, 0.38, 0.42, 0.46,
        0.5, 0.54, 0.58, 0.62, 0.66, 0.7, 0.73, 0.76, 0.79, 0.82, 0.85, 0.88, 0.9, 0.92, 0.94,
        0.96,
    ];

    /// The most runs that one contender needs.
    pub fn runs_each(&self) -> u64 {
        u64::from(self.steps()) * self.seeds
    }

    fn steps(&self) -> u32 {
        self.loads.len().checked_ilog2().map_or(0, |log| log + 1)
    }

    /// Searches for that many `contenders`. `run` is told the round, a contender's index and a load.
    ///
    /// # Errors
    ///
    /// With the first run that fails.
    pub fn run<E>(
        &self,
        contenders: usize,
        mut run: impl FnMut(u64, usize, f64) -> Result<Trial, E>,
    ) -> Result<Vec<Capacity>, E> {
        let mut in_doubt = vec![self.loads; contenders];
        let mut points = vec![Vec::new(); contenders];
        for _ in 0..self.steps() {
            let open = Vec::from_iter((0..contenders).filter(|&index| !in_doubt[index].is_empty()));
            let trials = take_turns(open.len(), self.seeds, |round, turn| {
                let loads = in_doubt[open[turn]];
                run(round, open[turn], loads[loads.len() / 2])
            })?;
            for (index, trials) in open.into_iter().zip(trials) {
                let (below, rest) = in_doubt[index].split_at(in_doubt[index].len() / 2);
                let point = self.point(rest[0], &trials);
                in_doubt[index] = if point.held { &rest[1..] } else { below };
                points[index].push(point);
            }
        }
        Ok(points.into_iter().map(|points| self.conclude(points)).collect())
    }

    fn point(&self, load: f64, trials: &[Trial]) -> Point {
        let p99_slowdown = Spread::of(trials.iter().map(|trial| trial.p99_slowdown));
        let sending = Spread::of(trials.iter().map(|trial| trial.p99_send_slowdown));
        let held = p99_slowdown.median <= self.objective;
        Point { load, held, p99_slowdown, p99_send_slowdown: sending.median }
    }

    fn conclude(&self, mut points: Vec<Point>) -> Capacity {
        points.sort_by(|a, b| a.load.total_cmp(&b.load));
        let held = points.iter().rfind(|point| point.held).copied();
        let missed = points.iter().find(|point| !point.held).copied();
        let limit = match missed {
            None => Limit::HighestLoad,
            Some(point) if point.p99_send_slowdown > GENERATOR_SHARE * self.objective => {
                Limit::Generator
            }
            Some(_) => Limit::Objective,
        };
        Capacity { held, missed, limit, points }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEARCH: Search<'_> = Search { loads: &Search::LOADS, objective: 10.0, seeds: 3 };

    /// Gives the load that each contender held, the load that it missed, and its limit.
    fn find(
        search: Search<'_>,
        contenders: usize,
        mut slowdowns: impl FnMut(u64, usize, f64) -> (f64, f64),
    ) -> Vec<(Option<f64>, Option<f64>, Limit)> {
        let found = search.run(contenders, |round, index, load| {
            let (p99_slowdown, p99_send_slowdown) = slowdowns(round, index, load);
            Ok::<_, ()>(Trial { p99_slowdown, p99_send_slowdown })
        });
        let load = |point: Option<Point>| point.map(|point| point.load);
        found.unwrap().iter().map(|one| (load(one.held), load(one.missed), one.limit)).collect()
    }

    #[test]
    fn every_capacity_is_found_in_a_list_of_any_length_within_the_stated_runs() {
        for length in 1..=Search::LOADS.len() {
            let (loads, mut runs) = (&Search::LOADS[..length], vec![0; length + 1]);
            let search = Search { loads, ..SEARCH };
            // Each contender holds as many loads as its index.
            let found = find(search, length + 1, |_, index, load| {
                runs[index] += 1;
                (if loads[..index].contains(&load) { 10.0 } else { f64::INFINITY }, 0.0)
            });
            for (index, found) in found.into_iter().enumerate() {
                let limit = if index == length { Limit::HighestLoad } else { Limit::Objective };
                assert_eq!(
                    found,
                    (loads[..index].last().copied(), loads.get(index).copied(), limit)
                );
            }
            assert_eq!(runs.into_iter().max(), Some(search.runs_each()));
        }
    }

    #[test]
    fn a_bad_spell_shorter_than_a_round_changes_nothing_wherever_it_falls() {
        const CONTENDERS: usize = 4;
        let quiet = |index: usize, load: f64| (index + 1) as f64 / (1.0 - load);
        let expected = [(0.88, 0.9), (0.79, 0.82), (0.66, 0.7), (0.58, 0.62)]
            .map(|(held, missed)| (Some(held), Some(missed), Limit::Objective));
        for start in 0..SEARCH.runs_each() as usize * CONTENDERS {
            let mut runs = 0..;
            let found = find(Search { objective: 9.9, ..SEARCH }, CONTENDERS, |_, index, load| {
                let is_bad = (start..start + CONTENDERS - 1).contains(&runs.next().unwrap());
                if is_bad { (1e3, 1e3) } else { (quiet(index, load), 0.0) }
            });
            assert_eq!(found, expected, "from run {start}");
        }
    }

    #[test]
    fn one_lucky_seed_holds_no_load_and_nor_does_a_run_with_nothing_to_measure() {
        let lucky = |round| if round == 1 { 1.0 } else { 11.0 };
        let found = find(SEARCH, 2, |round, index, _| ([lucky(round), f64::NAN][index], 0.0));
        assert_eq!(found, [(None, Some(0.01), Limit::Objective); 2]);
    }

    #[test]
    fn the_generator_is_blamed_only_if_it_was_late_at_the_load_that_was_missed() {
        let found = find(SEARCH, 2, |_, index, load| {
            let sending = if load > 0.4 { 50.0 } else { 1.0 };
            (sending + [1.0, 40.0 * load][index], sending)
        });
        assert_eq!(found[0], (Some(0.38), Some(0.42), Limit::Generator));
        assert_eq!(found[1], (Some(0.22), Some(0.26), Limit::Objective));
    }
}
