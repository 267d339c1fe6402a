//! What `quantime-model` needs to know of a policy to analyse it. No part of the stable API.

use crate::{ClassId, Nanos, Rank};

/// A policy that serves the job of least rank, first come first served among equals.
///
/// Times are in seconds, and size hints are exact.
pub trait RankModel {
    /// The rank at `age`, and whether it depends on `size`.
    fn rank(&self, class: ClassId, size: f64, age: f64) -> (Rank, bool);

    /// The ages, rising, at which the rank is known to jump or bend. `None` if it may anywhere.
    fn breaks(&self, class: ClassId) -> Option<Vec<f64>>;

    /// The service between two chances to preempt, if preemption is not always allowed.
    fn checkpoint(&self) -> Option<Nanos> {
        None
    }

    /// The age from which the policy no longer follows the rank.
    fn holds_below(&self) -> f64 {
        f64::INFINITY
    }

    /// Whether a starvation guard sometimes overrules the rank.
    fn is_guarded(&self) -> bool;
}
