//! Time as policies count it, and as people write it.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

/// A span of time in whole nanoseconds.
///
/// It is half the size of a [`Duration`] and cheaper to add and compare, which
/// counts on every switch. Arithmetic saturates at zero and at
/// [`MAX`](Self::MAX), about 584 years.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Nanos(u64);

impl Nanos {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// The longest span, which also stands for "no limit".
    pub const MAX: Self = Self(u64::MAX);

    /// A span of `nanos` nanoseconds.
    #[inline]
    pub const fn new(nanos: u64) -> Self {
        Self(nanos)
    }

    /// A span of `micros` microseconds.
    #[inline]
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// The number of nanoseconds.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The span in seconds.
    #[inline]
    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// Returns the span nearest to `seconds`. A negative number or NaN gives zero, and a number
    /// that is too large gives [`MAX`](Self::MAX).
    #[inline]
    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e9 + 0.5) as u64)
    }

    /// Returns the shortest span whose [`seconds`](Self::seconds) are no less than these.
    pub(crate) fn at_least(seconds: f64) -> Self {
        let nearest = Self::from_seconds(seconds);
        nearest + Self(u64::from(nearest.seconds() < seconds))
    }

    /// Returns the first multiple of `step` that is above this span.
    pub(crate) fn next_multiple_of(self, step: Self) -> Self {
        self - Self(self.0 % step.0) + step
    }

    /// Multiplies the span by `factor`, saturating.
    pub(crate) fn times(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Add for Nanos {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Nanos {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Nanos {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl From<Duration> for Nanos {
    #[inline]
    fn from(span: Duration) -> Self {
        Self(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX))
    }
}

impl From<Nanos> for Duration {
    #[inline]
    fn from(span: Nanos) -> Self {
        Self::from_nanos(span.0)
    }
}

impl fmt::Debug for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Duration::from(*self).fmt(f)
    }
}

/// Text that is not a span of time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "invalid time {text:?}: expected a number that is not negative and a unit \
     (ns, us, ms or s), such as 250us"
)]
pub struct ParseTimeError {
    text: String,
}

/// Reads a time such as `250us` or `1.5 ms`, in seconds.
///
/// # Errors
///
/// If the unit is missing, or the number is negative or not finite.
pub fn parse_seconds(text: &str) -> Result<f64, ParseTimeError> {
    split_time_unit(text.trim())
        .and_then(|(number, per_second)| Some(number.trim().parse::<f64>().ok()? / per_second))
        .filter(|seconds| seconds.is_finite() && seconds.is_sign_positive())
        .ok_or_else(|| ParseTimeError { text: text.to_owned() })
}

/// Splits the unit of time off the end of `text`. Gives what comes before it, and how many of the
/// unit make a second, such as `("2.5", 1e3)` for `2.5ms`.
pub fn split_time_unit(text: &str) -> Option<(&str, f64)> {
    // `s` comes last because the others end in it. Micro is the sign or the Greek letter.
    const PER_SECOND: [(&str, f64); 6] =
        [("ns", 1e9), ("us", 1e6), ("\u{b5}s", 1e6), ("\u{3bc}s", 1e6), ("ms", 1e3), ("s", 1.0)];
    PER_SECOND.iter().find_map(|&(unit, per_second)| Some((text.strip_suffix(unit)?, per_second)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unit_is_read() {
        for text in ["250000ns", "250us", "250µs", "250μs", " 0.25 ms ", "2.5e-4s"] {
            assert_eq!(parse_seconds(text), Ok(250e-6), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_time_is_named() {
        for text in ["", "250", "ms", "-1ms", "NaNs", "infs", "1e999s", "1min", "1,5ms"] {
            let message = parse_seconds(text).unwrap_err().to_string();
            assert!(message.contains(&format!("{text:?}")), "{message}");
        }
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Nanos::MAX + Nanos::new(1), Nanos::MAX);
        assert_eq!(Nanos::ZERO - Nanos::new(1), Nanos::ZERO);
        assert_eq!(Nanos::from(Duration::MAX), Nanos::MAX);
    }
}
