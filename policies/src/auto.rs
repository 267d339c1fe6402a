//! `Auto`, the policy that learns its workload.
//!
//! 1. A new job is given a kind (`kinds`), by its class or spawn location and its size hint.
//! 2. As jobs age and end, their kind counts the chance of ending at each age (`ages`, `hazards`).
//!    The cores of a pool merge these counts (`shared_stats`).
//! 3. From time to time the counts become a Gittins rank for each age, which is rounded to one of
//!    128 levels (`ranks`). A runnable job waits in the list of its level (`levels`). A job that
//!    has woken may rank by the work until its next wait instead (`stretches`, `lengths`).
//! 4. `pick` chooses a group of classes by priority and weight (`groups`), and then that group's
//!    best level, unless the starvation guard chooses another. A job that has waited long for its
//!    size counts as a few levels better (`aging`), and so does one that nears the p99 of response
//!    time (`tail`).
//! 5. A job whose turn was cut short continues, unless the waiting that others would save exceeds
//!    the measured cost of a preemption (`preemption`, `checkpoint_rate`, `ceiling`). A burst of like jobs that
//!    need threads starts a few at a time (`starts`).
//! 6. A turn lasts until the age at which the job's level gets worse.
//! 7. Jobs that are cancelled in the queue, miss their deadlines or are refused show how long clients wait
//!    (`clients`) and whether the core is overloaded (`overload`). If it is, `triage` takes the place
//!    of steps 4 to 6 within a group.

mod ages;
mod aging;
mod ceiling;
mod checkpoint_rate;
mod clients;
mod config;
mod engine;
pub(crate) mod explanation;
mod focus;
mod groups;
mod hazards;
mod kinds;
mod lengths;
mod levels;
mod name;
mod overload;
mod preemption;
mod ranks;
mod shared_stats;
mod starts;
mod stretches;
pub(crate) mod tail;
mod triage;

use std::sync::Arc;
use std::time::Duration;

use self::engine::Engine;
use self::explanation::Explanation;
use self::tail::Goal;
use crate::forward::forward_policy;

/// Learns the workload while it runs, and needs no settings. It is the default.
///
/// It ranks jobs by the Gittins index of the sizes that it has seen for their class, or else their
/// spawn location, and their hint. That comes out as first come, first served on equal sizes, and
/// as least attained service on heavy tails. It measures what a preemption loses to cold caches,
/// and preempts only when that pays. The priorities, weights and costs of [classes](crate::Class) hold.
///
/// It refuses and drops nothing. In an overload it learns from cancellations and deadlines how long
/// clients wait, serves the jobs that can still finish in time, and finishes what it starts.
#[derive(Clone, Debug)]
#[doc(alias("adaptive", "gittins"))]
pub struct Auto {
    engine: Box<Engine>,
}

impl Auto {
    /// Creates the policy with the starvation guard on, and nothing learned.
    pub fn new() -> Self {
        Self { engine: Box::default() }
    }

    /// Sets the starvation guard's patience (50 ms by default), or turns it off with `None`.
    ///
    /// Ranks and priorities that have been passed over for this much CPU time share up to a
    /// tenth of the core.
    #[must_use]
    #[doc(alias("starvation", "aging"))]
    pub fn guard(mut self, patience: impl Into<Option<Duration>>) -> Self {
        self.engine.config.patience = patience.into();
        self
    }

    /// Sets the figure to aim at, which by default is the mean response time.
    ///
    /// For [`Goal::P99`], older jobs go first as far as that lowers the p99 of response time. Small
    /// jobs then wait longer, and the mean can rise by nearly a half.
    #[must_use]
    #[doc(alias("tail", "p99"))]
    pub fn goal(mut self, goal: Goal) -> Self {
        self.engine.config.goal = goal;
        self
    }

    /// Sets whether to learn from size hints, as it does by default.
    #[must_use]
    pub fn hints(mut self, enabled: bool) -> Self {
        self.engine.config.heeds_hints = enabled;
        self
    }

    /// Sets the least CPU time that a preemption is assumed to lose, such as a figure from
    /// `calibrate`.
    ///
    /// Use it when jobs have too few checkpoints, or too uneven ones, for the cost to be measured.
    #[must_use]
    #[doc(alias = "preemption_cost")]
    pub fn switch_cost(mut self, least: Duration) -> Self {
        self.engine.config.min_switch_cost = least;
        self
    }
}

impl Default for Auto {
    fn default() -> Self {
        Self::new()
    }
}

// This stands here because `Policy::explain` returns an `Explanation`. If that type's own file
// named `Auto`, it would import `Policy` in a cycle.
impl Explanation {
    /// Returns a policy that keeps these ranks and this preemption cost, and learns no more.
    ///
    /// A kind of job that was not seen gets least attained service.
    #[doc(alias = "snapshot")]
    pub fn freeze(&self) -> Auto {
        let frozen = Some(Arc::clone(&self.frozen));
        Auto { engine: Box::new(Engine::new(self.frozen.config, frozen)) }
    }
}

forward_policy!(Auto, |auto| auto.engine);
