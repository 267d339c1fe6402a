//! The policy that learns its workload.

mod ages;
mod ceiling;
mod engine;
mod explanation;
mod groups;
mod hazards;
mod kinds;
mod lessons;
mod levels;
mod price;
mod ranks;
mod urgency;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use self::engine::Engine;
use self::explanation::Name;
pub use self::explanation::{Explanation, KindOfJob};
use self::price::Price;
use self::ranks::Ranks;
use crate::starvation::DEFAULT_PATIENCE;

/// Learns the workload while it runs, and needs no settings. It is the default.
///
/// It ranks jobs by the Gittins index of the sizes that it has seen for their class, or else their
/// spawn location, and their hint. That comes out as first come, first served on equal sizes, and
/// as least attained service on heavy tails. It measures what a preemption loses to cold caches,
/// and preempts only when that pays. The priorities, weights and costs of [classes](crate::Class) hold.
#[derive(Clone, Debug)]
pub struct Auto {
    patience: Option<Duration>,
    heeds_hints: bool,
    least_switch_cost: Duration,
    frozen: Option<Arc<Frozen>>,
    engine: Box<Engine>,
}

#[derive(Debug)]
struct Frozen {
    ranks: HashMap<Name, Ranks>,
    price: Price,
}

impl Auto {
    /// With the starvation guard on, and nothing learned.
    pub fn new() -> Self {
        Self {
            patience: Some(DEFAULT_PATIENCE),
            heeds_hints: true,
            least_switch_cost: Duration::ZERO,
            frozen: None,
            engine: Box::default(),
        }
    }

    /// Sets the starvation guard's patience (50 ms by default), or turns it off with `None`.
    ///
    /// Ranks and priorities that have been passed over for this much CPU time share up to a
    /// tenth of the core.
    #[must_use]
    pub fn guard(mut self, patience: impl Into<Option<Duration>>) -> Self {
        self.patience = patience.into();
        self
    }

    /// Says whether to learn from size hints, as it does by default.
    #[must_use]
    pub fn hints(mut self, heeds_them: bool) -> Self {
        self.heeds_hints = heeds_them;
        self
    }

    /// Takes a preemption to lose at least this, such as a figure from `calibrate`.
    ///
    /// It is for jobs whose checkpoints are too few or too uneven to measure it by.
    #[must_use]
    pub fn switch_cost(mut self, least: Duration) -> Self {
        self.least_switch_cost = least;
        self
    }
}

impl Default for Auto {
    fn default() -> Self {
        Self::new()
    }
}
