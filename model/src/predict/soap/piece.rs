//! A stretch of ages over which a rank is a straight line.

use quantime_policies::Rank;

/// The ranks below `rank`, and perhaps `rank` itself. A rank that rises until the job ends never
/// reaches its limit, and so beats a job that sits at exactly that rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bound {
    pub(super) rank: Rank,
    pub(super) is_inclusive: bool,
}

impl Bound {
    #[inline]
    pub(super) fn contains(&self, rank: &Rank) -> bool {
        if self.is_inclusive { *rank <= self.rank } else { *rank < self.rank }
    }
}

/// The ages from `start` up to `end`, or just `start` if the two are equal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) from: Rank,
    pub(super) to: Rank,
}

/// The first part in which two ranks differ. It alone orders the ranks between them.
#[inline]
pub(super) fn leading_part(a: Rank, b: Rank) -> usize {
    let (a, b) = (a.parts(), b.parts());
    (0..Rank::PARTS).find(|&part| a[part] != b[part]).unwrap_or(0)
}

/// How far `rank` lies along the way `from` one rank `to` another, from 0 to 1.
#[inline]
pub(super) fn progress(from: Rank, to: Rank, rank: Rank) -> f64 {
    let part = leading_part(from, to);
    let [from, to, rank] = [from, to, rank].map(|rank| rank.parts()[part]);
    let progress = (rank - from) / (to - from);
    if progress.is_nan() { 0.0 } else { progress.clamp(0.0, 1.0) }
}

#[inline]
pub(super) fn mix(from: f64, to: f64, progress: f64) -> f64 {
    if from == to { from } else { from + (to - from) * progress }
}

impl Piece {
    pub(super) fn flat(start: f64, end: f64, rank: Rank) -> Self {
        Self { start, end, from: rank, to: rank }
    }

    pub(super) fn rank_at(&self, age: f64) -> Rank {
        let (from, to) = (self.from.parts(), self.to.parts());
        let progress = (age - self.start) / (self.end - self.start);
        std::array::from_fn::<f64, { Rank::PARTS }, _>(|part| mix(from[part], to[part], progress))
            .into()
    }

    /// The least bound on its ranks.
    pub(super) fn worst(&self) -> Bound {
        Bound { rank: self.from.max(self.to), is_inclusive: self.from >= self.to }
    }
}
