//! The part of a distribution's moments that lies in some range of sizes.

use std::iter::Sum;
use std::ops::{Add, Mul, Sub};

/// P(A), E[X; A] and E[X²; A], for some set of sizes A.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Moments {
    pub(crate) count: f64,
    pub(crate) first: f64,
    pub(crate) second: f64,
}

impl Moments {
    pub(crate) fn of_size(size: f64) -> Self {
        Self { count: 1.0, first: size, second: size * size }
    }

    /// With every size multiplied by `scale`.
    pub(crate) fn stretched(self, scale: f64) -> Self {
        Self { first: self.first * scale, second: self.second * scale * scale, ..self }
    }

    /// With `offset` added to every size.
    pub(crate) fn shifted(self, offset: f64) -> Self {
        let first = self.first + offset * self.count;
        Self { first, second: self.second + offset * (self.first + first), ..self }
    }
}

impl Add for Moments {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            first: self.first + other.first,
            second: self.second + other.second,
        }
    }
}

impl Sub for Moments {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Moments {
    type Output = Self;

    fn mul(self, weight: f64) -> Self {
        Self {
            count: self.count * weight,
            first: self.first * weight,
            second: self.second * weight,
        }
    }
}

impl Sum for Moments {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
