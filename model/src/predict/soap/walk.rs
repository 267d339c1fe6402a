//! The response times of all sizes of one kind, in one pass over its ages.

use super::interference::Interference;
use super::kind::Kind;
use super::piece::{Bound, Piece, mix, progress};
use crate::sizes::Atom;

/// The share of its class from which a size gets a pass of its own over all kinds.
const COMMON: f64 = 0.05;

/// A stretch of the worst future rank, which is flat or falls.
struct Segment {
    piece: Piece,
    worst: Bound,
    /// The theorem's second term, up to the end of this segment.
    residence: f64,
}

/// The worst future rank at each age, for a job that ends at the age reached so far.
struct Walk<'a> {
    interference: &'a Interference<'a>,
    segments: Vec<Segment>,
}

impl Walk<'_> {
    fn push(&mut self, piece: Piece, worst: Bound) {
        let before = self.segments.last().map_or(0.0, |last| last.residence);
        let residence =
            before + (piece.end - piece.start) * self.interference.stretch(piece.from, piece.to);
        self.segments.push(Segment { piece, worst, residence });
    }

    /// Lets the job live through `next`, which hides all earlier ranks that are no worse.
    fn extend(&mut self, next: Piece) {
        let worst = next.worst();
        let mut hidden_from = next.start;
        while let Some(hidden) = self.segments.pop_if(|last| last.worst <= worst) {
            hidden_from = hidden.piece.start;
        }
        if let Some(Segment { piece, worst: own, .. }) =
            self.segments.pop_if(|last| last.piece.to < worst.rank)
        {
            hidden_from = mix(piece.start, piece.end, progress(piece.from, piece.to, worst.rank));
            self.push(Piece { end: hidden_from, to: worst.rank, ..piece }, own);
        }
        if next.to < next.from {
            self.push(Piece::flat(hidden_from, next.start, worst.rank), worst);
            self.push(next, worst);
        } else {
            self.push(Piece::flat(hidden_from, next.end, worst.rank), worst);
        }
    }

    fn response(&self, is_common: bool) -> f64 {
        self.interference.waiting(self.segments[0].worst, is_common)
            + self.segments[self.segments.len() - 1].residence
    }
}

pub(super) fn responses(kind: &Kind, interference: &Interference<'_>) -> Vec<(Atom, f64)> {
    let mut walk = Walk { interference, segments: Vec::new() };
    let mut sizes = kind.sizes.iter().copied().peekable();
    let mut responses = Vec::with_capacity(kind.sizes.len());
    for &piece in &kind.pieces {
        walk.extend(piece);
        while let Some(atom) = sizes.next_if(|atom| atom.size <= piece.end) {
            responses.push((atom, walk.response(atom.probability >= COMMON)));
        }
    }
    responses
}
