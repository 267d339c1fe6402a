//! The Markov chain of PS-FCFS. A level is a number of jobs, and its states count the sharing jobs in each phase.

use nalgebra::DMatrix;

use crate::Speed;
use crate::sizes::Phase;

pub(super) struct Chain<'a> {
    pub(super) phases: &'a [Phase],
    /// Of arrivals.
    pub(super) rate: f64,
    pub(super) cap: usize,
    pub(super) speed: &'a Speed,
}

/// In lexicographic order.
type States = Vec<Vec<usize>>;

/// The rates out of the states of one level, other than by an arrival.
pub(super) struct Level {
    /// To other states of the level.
    pub(super) within: DMatrix<f64>,
    /// To the level below.
    pub(super) down: DMatrix<f64>,
    /// For each state of the level below, the state of this one that an arrival leads to.
    pub(super) entries: Vec<usize>,
}

fn states(jobs: usize, phases: usize) -> States {
    if phases == 1 {
        return vec![vec![jobs]];
    }
    let starting_with = |first: usize| {
        states(jobs - first, phases - 1).into_iter().map(move |rest| [vec![first], rest].concat())
    };
    (0..=jobs).flat_map(starting_with).collect()
}

/// The index in `states` of `state` once a job has left one phase and a job has entered another.
fn index_after(
    states: &States,
    state: &[usize],
    leaves: Option<usize>,
    enters: Option<usize>,
) -> usize {
    let mut state = state.to_vec();
    leaves.inspect(|&phase| state[phase] -= 1);
    enters.inspect(|&phase| state[phase] += 1);
    states.binary_search(&state).expect("a move leads to a state")
}

impl Chain<'_> {
    /// The number of states in which `jobs` share the core.
    pub(super) fn states(&self, jobs: usize) -> f64 {
        (1..self.phases.len())
            .map(|phase| (jobs as f64 + phase as f64) / phase as f64)
            .product::<f64>()
            .round()
    }

    /// The rate at which one job of `sharing` ends `phase`.
    pub(super) fn rate_per_job(&self, sharing: usize, phase: usize) -> f64 {
        self.speed.relative(sharing) / (sharing as f64 * self.phases[phase].mean)
    }

    /// The level of `jobs`, from 1. All levels above the cap are alike.
    pub(super) fn level(&self, jobs: usize) -> Level {
        let sharing = jobs.min(self.cap);
        let [here, below] =
            [jobs, jobs - 1].map(|jobs| states(jobs.min(self.cap), self.phases.len()));
        let (replacement, newcomer) =
            if jobs > self.cap { (Some(0), None) } else { (None, Some(0)) };
        let mut within = DMatrix::zeros(here.len(), here.len());
        let mut down = DMatrix::zeros(here.len(), below.len());
        for (from, state) in here.iter().enumerate() {
            for (phase, &count) in state.iter().enumerate().filter(|(_, count)| **count > 0) {
                let (rate, onward) =
                    (count as f64 * self.rate_per_job(sharing, phase), self.phases[phase].onward);
                down[(from, index_after(&below, state, Some(phase), replacement))] +=
                    rate * (1.0 - onward);
                if onward > 0.0 {
                    within[(from, index_after(&here, state, Some(phase), Some(phase + 1)))] +=
                        rate * onward;
                }
            }
        }
        let entries = below.iter().map(|state| index_after(&here, state, None, newcomer)).collect();
        Level { within, down, entries }
    }
}
