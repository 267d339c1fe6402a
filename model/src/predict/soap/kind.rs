//! Jobs that share one rank function, and the work that they do below a given rank.

use std::ops::AddAssign;

use super::piece::{Bound, Piece, mix, progress};
use crate::sizes::{Atom, Moments};

/// Per second of arrivals, the work that jobs do while their rank is within some bound.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    /// Before it first leaves the bound. That is the theorem's ρ of new work, or of 0-old work.
    pub(super) load: f64,
    /// The sum of the squares of all its unbroken spells within the bound.
    pub(super) squares: f64,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.load += other.load;
        self.squares += other.squares;
    }
}

/// The work that jobs have left at some age, and its square, per second of arrivals.
#[derive(Clone, Copy)]
struct Left {
    age: f64,
    work: f64,
    square: f64,
}

impl Left {
    /// Part of the way to `next`. No size lies between the two, or next to no share of them.
    fn towards(self, next: Self, progress: f64) -> Self {
        let (age, work) = (mix(self.age, next.age, progress), mix(self.work, next.work, progress));
        Self { age, work, square: self.square - (self.work + work) * (age - self.age) }
    }

    fn spell_until(self, end: Self) -> Work {
        let squares = self.square - end.square - 2.0 * (end.age - self.age) * end.work;
        Work { load: self.work - end.work, squares: squares.max(0.0) }
    }
}

pub(super) struct Kind {
    /// Each of `sizes` is the end of one.
    pub(super) pieces: Vec<Piece>,
    pub(super) sizes: Vec<Atom>,
    /// At the start of each piece, and at the end of the last.
    left: Vec<Left>,
}

impl Kind {
    /// `alive` gives the moments, per second of arrivals, of the sizes above an age.
    pub(super) fn new(
        traced: Vec<Piece>,
        sizes: Vec<Atom>,
        alive: impl Fn(f64) -> Moments,
    ) -> Self {
        let mut pieces = Vec::with_capacity(traced.len());
        let mut ends = sizes.iter().map(|atom| atom.size).peekable();
        for whole in traced {
            let mut rest = whole;
            while let Some(size) = ends.next_if(|&size| size < whole.end) {
                if size > rest.start {
                    let rank = whole.rank_at(size);
                    pieces.push(Piece { end: size, to: rank, ..rest });
                    (rest.start, rest.from) = (size, rank);
                }
            }
            pieces.push(rest);
        }
        let ages = [0.0].into_iter().chain(pieces.iter().map(|piece| piece.end));
        let left = ages.map(|age| {
            let Moments { first, second, .. } = alive(age).shifted(-age);
            Left { age, work: first, square: second }
        });
        Self { left: left.collect(), pieces, sizes }
    }

    pub(super) fn work_within(&self, bound: Bound) -> Work {
        let mut spell_start = Some(self.left[0]);
        let (mut first_load, mut squares) = (None, 0.0);
        let mut cross = |spell_start: &mut Option<Left>, at: Left| match spell_start.take() {
            None => *spell_start = Some(at),
            Some(start) => {
                let spell = start.spell_until(at);
                first_load.get_or_insert(spell.load);
                squares += spell.squares;
            }
        };
        for (piece, ends) in self.pieces.iter().zip(self.left.windows(2)) {
            if bound.contains(&piece.from) != spell_start.is_some() {
                cross(&mut spell_start, ends[0]);
            }
            if bound.contains(&piece.to) != spell_start.is_some() {
                cross(
                    &mut spell_start,
                    ends[0].towards(ends[1], progress(piece.from, piece.to, bound.rank)),
                );
            }
        }
        cross(&mut spell_start, self.left[self.pieces.len()]);
        Work { load: first_load.unwrap_or(0.0), squares }
    }

    /// The ranks at which its worst rank so far jumps or bends.
    pub(super) fn records(&self) -> impl Iterator<Item = quantime_policies::Rank> {
        let mut record = self.pieces[0].from;
        self.pieces.iter().flat_map(|piece| [piece.from, piece.to]).filter(move |&rank| {
            record = record.max(rank);
            rank == record
        })
    }
}
