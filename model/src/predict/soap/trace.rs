//! Turning a rank function, which can only be called, into pieces.

use quantime_policies::{Nanos, Rank};

use super::piece::Piece;
use crate::ModelError;

/// A few hundred megabytes.
const MOST_PIECES: usize = 3_000_000;
/// Where a stretch is checked. They are off centre, so that a periodic rank does not pass for a line.
const PROBES: [f64; 2] = [0.381_966, 0.854_102];
/// A curve counts as straight while it strays by less than this share of its rise.
const BEND: f64 = 0.005;
const ROUNDING: f64 = 1e-13;
/// A stretch this much shorter than its age is taken to hold one jump at most.
const FINEST: f64 = 1e-6;

pub(super) struct Tracer {
    checkpoint: Option<Nanos>,
    /// Counts down over all kinds.
    pieces_left: usize,
}

/// A part in which `rank` is off the line of `piece` at `age`, by more than `bend` of the rise.
fn straying_part(piece: &Piece, age: f64, rank: Rank, bend: f64) -> Option<usize> {
    let [from, to, line, rank] = [piece.from, piece.to, piece.rank_at(age), rank].map(Rank::parts);
    (0..Rank::PARTS).find(|&part| {
        let allowed =
            bend * (to[part] - from[part]).abs() + ROUNDING * from[part].abs().max(to[part].abs());
        let is_flat = from[part] == to[part] && to[part] == rank[part];
        !(is_flat || (allowed.is_finite() && (rank[part] - line[part]).abs() <= allowed))
    })
}

/// Adds `next`, as part of the last piece if that is on the same line.
fn extend(pieces: &mut Vec<Piece>, next: Piece) {
    let slopes = |piece: &Piece| -> [_; Rank::PARTS] {
        std::array::from_fn(|part| piece.from.parts()[part].partial_cmp(&piece.to.parts()[part]))
    };
    if let Some(last) =
        pieces.last_mut().filter(|last| last.start < last.end && slopes(last) == slopes(&next))
    {
        let both = Piece { end: next.end, to: next.to, ..*last };
        if [last.to, next.from]
            .iter()
            .all(|&rank| straying_part(&both, next.start, rank, 0.0).is_none())
        {
            return *last = both;
        }
    }
    pieces.push(next);
}

/// The first float after the larger change in one `part`, which is exact if that is a jump.
fn jump(rank: &impl Fn(f64) -> Rank, part: usize, start: f64, last: f64) -> f64 {
    let value = |bits: u64| rank(f64::from_bits(bits)).parts()[part];
    let change = |a: f64, b: f64| if a == b { 0.0 } else { (a - b).abs() };
    let (mut low, mut high) = (start.to_bits(), last.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        let [before, here, after] = [low, middle, high].map(value);
        if change(before, here) >= change(here, after) { high = middle } else { low = middle }
    }
    f64::from_bits(high)
}

impl Tracer {
    pub(super) fn new(checkpoint: Option<Nanos>) -> Self {
        Self { checkpoint, pieces_left: MOST_PIECES }
    }

    /// The pieces up to the last of the rising `cuts`. The first is age zero alone.
    pub(super) fn trace(
        &mut self,
        rank: impl Fn(f64) -> Rank,
        cuts: &[f64],
    ) -> Result<Vec<Piece>, ModelError> {
        let mut pieces = vec![Piece::flat(0.0, 0.0, rank(0.0))];
        if let Some(checkpoint) = self.checkpoint {
            self.at_checkpoints(&rank, checkpoint, cuts[cuts.len() - 1], &mut pieces)?;
        } else {
            for &end in cuts.iter().filter(|&&end| end > 0.0) {
                self.refine(&rank, pieces[pieces.len() - 1].end, end, end * FINEST, &mut pieces)?;
            }
        }
        self.pieces_left = self.pieces_left.saturating_sub(pieces.len());
        Ok(pieces)
    }

    fn check_room(&self, pieces: f64) -> Result<(), ModelError> {
        if pieces <= self.pieces_left as f64 {
            return Ok(());
        }
        let pieces = pieces.ceil() + (MOST_PIECES - self.pieces_left) as f64;
        Err(ModelError::TooLarge {
            size: format!("a rank that changes course {pieces} times or more"),
        })
    }

    /// Between checkpoints a job outranks every other.
    fn at_checkpoints(
        &self,
        rank: &impl Fn(f64) -> Rank,
        checkpoint: Nanos,
        end: f64,
        pieces: &mut Vec<Piece>,
    ) -> Result<(), ModelError> {
        self.check_room(2.0 * end / checkpoint.seconds())?;
        let mut age = 0.0;
        for count in 1_u32.. {
            let next = (f64::from(count) * checkpoint.get() as f64 / 1e9).min(end);
            pieces.push(Piece::flat(age, next, [f64::NEG_INFINITY; Rank::PARTS].into()));
            if next == end {
                break;
            }
            pieces.push(Piece::flat(next, next, rank(next)));
            age = next;
        }
        Ok(())
    }

    fn refine(
        &self,
        rank: &impl Fn(f64) -> Rank,
        start: f64,
        end: f64,
        finest: f64,
        pieces: &mut Vec<Piece>,
    ) -> Result<(), ModelError> {
        self.check_room(pieces.len() as f64)?;
        let chord = |start: f64, end: f64| Piece {
            start,
            end,
            from: rank(start),
            to: rank(end.next_down()),
        };
        let (piece, last) = (chord(start, end), end.next_down());
        let probes = PROBES.map(|share| start + share * (last - start));
        match probes.into_iter().find_map(|age| straying_part(&piece, age, rank(age), BEND)) {
            Some(_) if end - start > finest => {
                self.refine(rank, start, start.midpoint(end), finest, pieces)?;
                self.refine(rank, start.midpoint(end), end, finest, pieces)?;
            }
            Some(part) if start < last => {
                let jump = jump(rank, part, start, last);
                for piece in [chord(start, jump), chord(jump, end)] {
                    let is_line = straying_part(&piece, piece.start, piece.from, BEND).is_none();
                    extend(pieces, if is_line { piece } else { Piece { to: piece.from, ..piece } });
                }
            }
            _ => extend(pieces, piece),
        }
        Ok(())
    }
}
