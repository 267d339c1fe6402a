//! The credit of one class, in fixed point.
//!
//! Credit is not stored. A waiting class has `(now − start) · weight` of it,
//! where `now` is the virtual time that all classes share.

use std::ops::RangeInclusive;

use crate::{Nanos, PolicyError};

const WEIGHTS: RangeInclusive<f64> = 1e-9..=1e12;
/// Virtual time for one nanosecond at weight 1. It leaves the heaviest weight 12 bits of precision.
const UNIT_STRIDE: i128 = 1 << 52;
/// Weight 1 in a `TotalWeight`.
const UNIT_AMOUNT: f64 = (1_u64 << 50) as f64;
/// The most nanoseconds that one unit is charged, about 73 minutes. With the lightest weight, that
/// costs under 2¹²⁴.
const LONGEST_UNIT: u64 = 1 << 42;
/// The virtual time at which all are moved back. It leaves room for several of the costliest units.
const REBASE_AT: i128 = 1 << 124;

/// Returns `weight`, or an error that names the `class` if it is out of range.
pub(crate) fn check_weight(class: &str, weight: f64) -> Result<f64, PolicyError> {
    if WEIGHTS.contains(&weight) {
        return Ok(weight);
    }
    let allowed = format!("a number from {:e} to {:e}", WEIGHTS.start(), WEIGHTS.end());
    Err(PolicyError::invalid(format!("weight for class {class:?},"), weight, allowed))
}

/// CPU time divided by weight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct VirtualTime(i128);

impl VirtualTime {
    pub(super) fn needs_rebase(self) -> bool {
        self.0 >= REBASE_AT
    }

    /// Returns the virtual time once classes of this total `weight` have shared `ran`.
    pub(super) fn after(self, ran: Nanos, weight: TotalWeight) -> Self {
        let stride = UNIT_STRIDE as f64 * UNIT_AMOUNT / weight.0 as f64;
        Self(self.0 + (ran.get().min(LONGEST_UNIT) as f64 * stride) as i128)
    }
}

/// A sum of weights in fixed point, so that taking a heavy one out leaves a light one intact.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TotalWeight(u128);

/// A weight, kept with its reciprocal so that charging needs no division.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Weight {
    amount: u128,
    stride: i128,
}

impl Weight {
    pub(super) const ONE: Self = Self { amount: UNIT_AMOUNT as u128, stride: UNIT_STRIDE };

    pub(super) fn new(class: &str, weight: f64) -> Result<Self, PolicyError> {
        let weight = check_weight(class, weight)?;
        Ok(Self {
            amount: (UNIT_AMOUNT * weight) as u128,
            stride: (UNIT_STRIDE as f64 / weight).round() as i128,
        })
    }

    /// Returns the virtual time that `span` of CPU time costs at this weight.
    fn cost(self, span: Nanos) -> i128 {
        // Every turn counts as at least 1 ns, so a coarse clock cannot starve other classes.
        i128::from(span.get().clamp(1, LONGEST_UNIT)) * self.stride
    }
}

#[derive(Clone, Debug)]
pub(super) struct Account {
    weight: Weight,
    /// The virtual time at which the credit is zero. While idle, it is relative to `now`.
    start: i128,
    idle: bool,
}

impl Account {
    pub(super) fn new(weight: Weight) -> Self {
        Self { weight, start: 0, idle: true }
    }

    /// Returns when the class will have the credit for a unit of this `length`.
    pub(super) fn finish(&self, length: Nanos) -> VirtualTime {
        VirtualTime(self.start + self.weight.cost(length))
    }

    pub(super) fn start(&self) -> VirtualTime {
        VirtualTime(self.start)
    }

    /// Returns the start of the first round in which the class has credit. In one round, the
    /// `lightest` weight earns a `quantum`.
    pub(super) fn round(&self, lightest: Weight, quantum: Nanos) -> VirtualTime {
        // Without the slack, rounding could leave a class a sliver of credit, and so a whole turn.
        let start = self.start + self.weight.cost(Nanos::new(1));
        VirtualTime(start - start.rem_euclid(lightest.cost(quantum)))
    }

    /// Spends `ran` of the credit, and keeps at most `max_credit` of what is left.
    pub(super) fn charge(&mut self, ran: Nanos, now: VirtualTime, max_credit: Nanos) {
        self.start = (self.start + self.weight.cost(ran)).max(now.0 - self.weight.cost(max_credit));
    }

    /// Marks the class as having no work. It keeps its debt, or up to `max_credit` of credit.
    pub(super) fn idle(&mut self, now: VirtualTime, max_credit: Nanos, busy: &mut TotalWeight) {
        if !std::mem::replace(&mut self.idle, true) {
            busy.0 -= self.weight.amount;
            self.start = (self.start - now.0).max(-self.weight.cost(max_credit));
        }
    }

    /// Marks the class as having work, with the credit or debt that it had when it became idle.
    pub(super) fn resume(&mut self, now: VirtualTime, busy: &mut TotalWeight) {
        if std::mem::replace(&mut self.idle, false) {
            busy.0 += self.weight.amount;
            self.start += now.0;
        }
    }

    /// Moves the account back by `shift`, along with the shared virtual time.
    pub(super) fn rebase(&mut self, shift: VirtualTime) {
        if !self.idle {
            self.start -= shift.0;
        }
    }
}
