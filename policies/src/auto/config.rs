//! What an `Auto` is made from: its settings, and what an earlier one learned.

use std::collections::HashMap;
use std::time::Duration;

use super::aging::{MAX_BOOST, MAX_UNGUARDED_BOOST};
use super::name::Name;
use super::preemption::PreemptionCost;
use super::ranks::Ranks;
use super::tail::{Goal, Tail};
use crate::starvation::DEFAULT_PATIENCE;

/// The values that the builder methods of `Auto` set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Config {
    /// The starvation guard's patience, or `None` if the guard is off.
    pub(super) patience: Option<Duration>,
    pub(super) goal: Goal,
    pub(super) heeds_hints: bool,
    pub(super) min_switch_cost: Duration,
}

impl Config {
    /// Returns the most levels that a job moves up for having waited.
    #[inline]
    pub(super) fn max_boost(&self) -> usize {
        if self.patience.is_some() { MAX_BOOST } else { MAX_UNGUARDED_BOOST }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            patience: Some(DEFAULT_PATIENCE),
            goal: Goal::Mean,
            heeds_hints: true,
            min_switch_cost: Duration::ZERO,
        }
    }
}

/// A snapshot of an `Auto`, from which `Explanation::freeze` makes one that learns no more.
#[derive(Debug)]
pub(super) struct Frozen {
    pub(super) config: Config,
    pub(super) ranks: HashMap<Name, Ranks>,
    pub(super) preemption: PreemptionCost,
    pub(super) tail: Tail,
}
