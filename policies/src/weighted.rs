//! Three ways to share the core among classes by weight.

use std::time::Duration;

use crate::Class;
use crate::forward::forward_policy;
use crate::shares::{Order, Shares};

/// Credit-based scheduling: classes share the core in proportion to their weights.
///
/// Each class has a credit K and a weight φ, and its next unit of work has a
/// length L. The class with the least (L − K)/φ is served. Every other waiting
/// class gains that amount times its own weight, and the winner's credit
/// becomes zero, less any overrun and plus any time it did not use. A class
/// with nothing to run neither earns credit nor loses debt.
///
/// While classes i and j both have work, their CPU times V obey
/// |Vᵢ/φᵢ − Vⱼ/φⱼ| ≤ Lₘₐₓ/φᵢ + Lₘₐₓ/φⱼ, where Lₘₐₓ is the longest unit.
///
/// The unit is a slice of one quantum, and the jobs of a class take slices in
/// round robin. See [`whole_jobs`](Self::whole_jobs) for the alternative.
#[derive(Clone, Debug)]
#[doc(alias("fair_share", "proportional_share"))]
pub struct Cbs(Shares);

/// Weighted fair queueing: next is the unit of work that would end first under ideal sharing.
///
/// Units are those of [`Cbs`]. The two differ in virtual time, which here advances with the
/// work done, over the total weight of the classes that have work.
#[derive(Clone, Debug)]
pub struct Wfq(Shares);

/// Weighted round robin: in each round, a class runs for a time in proportion to its weight.
///
/// A class of weight 1, or the lightest if that is less, gets one quantum a round, and an overrun is taken off the
/// next. The jobs of a class take slices in round robin. Turns are longer than
/// under [`Cbs`], and so are the waits between them.
#[derive(Clone, Debug)]
pub struct Wrr(Shares);

macro_rules! weighted_policy {
    ($name:ident, $order:expr) => {
        impl $name {
            /// Every class has weight 1 until [`weight`](Self::weight) or [`Class::weight`] says otherwise.
            pub fn new() -> Self {
                Self(Shares::new($order))
            }

            /// Gives `class` a weight, from 10⁻⁹ to 10¹². Jobs with no class are in the class `default`.
            #[must_use]
            pub fn weight(mut self, class: impl Into<String>, weight: impl Into<f64>) -> Self {
                self.0.own_classes.add(Class::new(class).weight(weight));
                self
            }

            /// Uses this quantum, which must be above zero, in place of the executor's.
            #[must_use]
            pub fn quantum(mut self, quantum: Duration) -> Self {
                self.0.own_quantum = Some(quantum);
                self
            }

            /// Makes a job with a size hint one unit, which runs without a switch.
            ///
            /// A job that has no hint, that has waited or yielded, or that runs past
            /// twice its hint is served in slices. At most one quantum of an
            /// overestimate is refunded.
            #[must_use]
            pub fn whole_jobs(mut self) -> Self {
                self.0.whole_jobs = true;
                self
            }
        }

        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        forward_policy!($name, |policy| policy.0);
    };
}

weighted_policy!(Cbs, Order::Credit);
weighted_policy!(Wfq, Order::FairFinish);
weighted_policy!(Wrr, Order::Rounds);
