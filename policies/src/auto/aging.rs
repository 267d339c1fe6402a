//! Aging: a job that has waited long for its size gets a boost of a few levels.
//!
//! The Gittins index is best when each moment of delay costs the same. If the cost grows with the
//! slowdown so far, the index grows by as much (the generalised cμ rule: Van Mieghem, 1995). The
//! growth stops at 16 times, so under overload, when every job is late, the order is that of the Gittins
//! index again.

use crate::Nanos;

/// The most levels that a job moves up. Fewer would let a class wait out a whole busy period behind one
/// whose jobs are only a little smaller.
pub(super) const MAX_BOOST: usize = LATENESS.len();
/// The same if the starvation guard is off, which asks for the least mean at the cost of fairness.
pub(super) const MAX_UNGUARDED_BOOST: usize = 3;

/// The lateness `x` from which each further level is due: the index grows by 1 + x², and there
/// are three levels to a doubling.
const LATENESS: [f32; 12] = [0.35, 0.64, 0.88, 1.12, 1.35, 1.6, 1.87, 2.16, 2.48, 2.82, 3.21, 3.64];

/// The CPU time that all jobs have had, in steps of 256 ns. It wraps after 18 minutes, which at
/// worst takes a job's boost away for a moment.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ticks(u32);

impl Ticks {
    const SHIFT: u32 = 8;

    #[inline]
    pub(super) fn of(served: Nanos) -> Self {
        Self((served.get() >> Self::SHIFT) as u32)
    }

    #[inline]
    pub(super) fn nanos(self) -> f32 {
        self.0 as f32 * (1 << Self::SHIFT) as f32
    }

    /// Subtracts `other`. From the present time, that turns a wait into its start, and back.
    #[inline]
    pub(super) fn wrapping_sub(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }
}

/// Returns how many levels a job moves up once it has `waited`, if a wait of `usual` nanoseconds is
/// normal.
#[inline]
pub(super) fn boost(waited: Ticks, usual: f32) -> usize {
    let waited = waited.nanos();
    LATENESS.iter().filter(|&&lateness| waited >= lateness * usual).count()
}
