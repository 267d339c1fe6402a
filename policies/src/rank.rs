//! Ranks, and what a rank function is given.

use std::cell::Cell;
use std::cmp::Ordering;

/// A job's place in the order of service: the least goes first.
///
/// It is made from a number, or from an array of up to four that are compared
/// in turn. A NaN goes last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank([f64; Rank::PARTS]);

impl Rank {
    /// The most parts that a rank can have.
    #[doc(hidden)]
    pub const PARTS: usize = 4;

    /// The parts, with zeros for those not given.
    #[inline]
    #[doc(hidden)]
    pub fn parts(self) -> [f64; Self::PARTS] {
        self.0
    }
}

impl<const N: usize> From<[f64; N]> for Rank {
    #[inline]
    fn from(given: [f64; N]) -> Self {
        const { assert!(N <= Self::PARTS, "a rank has at most four parts") };
        let without_nan = |&part: &f64| if part.is_nan() { f64::INFINITY } else { part };
        Self(std::array::from_fn(|index| given.get(index).map_or(0.0, without_nan)))
    }
}

impl From<f64> for Rank {
    #[inline]
    fn from(only: f64) -> Self {
        [only].into()
    }
}

impl Eq for Rank {}

impl PartialOrd for Rank {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Rank {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        // No part is NaN. Unlike `total_cmp`, this takes the -0 of `-age` to be 0.
        self.0.partial_cmp(&other.0).unwrap_or(Ordering::Equal)
    }
}

/// What a rank may depend on. Times are in seconds.
#[derive(Debug)]
pub struct RankInput<'a> {
    class: &'a str,
    size: Option<f64>,
    age: f64,
    /// Whether the rank function has called `size`. One that never does is much cheaper to analyse.
    size_was_read: Cell<bool>,
}

impl<'a> RankInput<'a> {
    pub(crate) fn new(class: &'a str, size: Option<f64>, age: f64) -> Self {
        Self { class, size, age, size_was_read: Cell::new(false) }
    }

    pub(crate) fn size_was_read(&self) -> bool {
        self.size_was_read.get()
    }

    /// The name of the job's class.
    pub fn class(&self) -> &'a str {
        self.class
    }

    /// The job's size hint. Predictions and simulations give every job its true size.
    pub fn size(&self) -> Option<f64> {
        self.size_was_read.set(true);
        self.size
    }

    /// The CPU time that the job has used.
    pub fn age(&self) -> f64 {
        self.age
    }
}
