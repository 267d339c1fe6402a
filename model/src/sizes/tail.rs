//! A distribution as the formulas need it: its moments above any size, and points to sum over.

use quantime_policies::SizeProfile;

use super::moments::Moments;
use super::shape::{Atom, Shape};
use crate::search::{first_float, sorted_distinct};

/// A grid covers all but this share of the smallest jobs…
const SMALLEST_SHARE: f64 = 1e-7;
/// …and all but this share of the second moment.
const LARGEST_SHARE: f64 = 1e-9;
const PROFILE_STEPS: usize = 1_000;

#[derive(Debug)]
pub(crate) enum Tail {
    /// Sizes rise. Each has the moments of itself and all larger ones.
    Atoms(Vec<(Atom, Moments)>),
    Continuous {
        shape: Shape,
        scale: f64,
    },
}

impl Tail {
    pub(super) fn new(shape: &Shape, scale: f64) -> Self {
        let mut atoms: Vec<Atom> = match *shape {
            Shape::Discrete(ref atoms) => atoms.clone(),
            Shape::Lognormal { mean, scv: 0.0 } => vec![Atom { size: mean, probability: 1.0 }],
            Shape::Samples(ref samples) => {
                let probability = 1.0 / samples.len() as f64;
                samples.iter().map(|&size| Atom { size, probability }).collect()
            }
            _ => return Self::Continuous { shape: shape.clone(), scale },
        };
        atoms.retain(|atom| atom.probability > 0.0);
        atoms.sort_unstable_by(|a, b| b.size.total_cmp(&a.size));
        let mut from_here = Moments::default();
        let merged = atoms.chunk_by(|a, b| a.size == b.size).map(|same| {
            let atom = Atom {
                size: same[0].size * scale,
                probability: same.iter().map(|atom| atom.probability).sum(),
            };
            from_here = from_here + Moments::of_size(atom.size) * atom.probability;
            (atom, from_here)
        });
        let mut merged: Vec<_> = merged.collect();
        merged.reverse();
        Self::Atoms(merged)
    }

    pub(crate) fn whole(&self) -> Moments {
        self.above(-1.0)
    }

    /// Of the sizes that are greater than `size`.
    pub(crate) fn above(&self, size: f64) -> Moments {
        match self {
            Self::Atoms(atoms) => {
                let first = atoms.partition_point(|(atom, _)| atom.size <= size);
                atoms.get(first).map_or_else(Moments::default, |&(_, moments)| moments)
            }
            Self::Continuous { shape, scale } => {
                shape.above(size.max(0.0) / scale).stretched(*scale)
            }
        }
    }

    /// Of the jobs of exactly this `size`.
    pub(crate) fn at(&self, size: f64) -> Moments {
        match self {
            Self::Atoms(_) => self.above(size.next_down()) - self.above(size),
            Self::Continuous { .. } => Moments::default(),
        }
    }

    /// The sizes that occur, unless they are continuous.
    pub(crate) fn atoms(&self) -> Option<impl ExactSizeIterator<Item = Atom>> {
        let Self::Atoms(atoms) = self else { return None };
        Some(atoms.iter().map(|&(atom, _)| atom))
    }

    /// A size that no job exceeds, or none that counts.
    pub(crate) fn largest(&self) -> f64 {
        if let Self::Atoms(atoms) = self {
            return atoms[atoms.len() - 1].0.size;
        }
        let Moments { first, second, .. } = self.whole();
        let is_past = |size: f64| self.above(size).second <= LARGEST_SHARE * second;
        // Doubling first keeps the search away from sizes at which the formulas overflow.
        let bound = std::iter::successors(Some(first), |size| Some(size * 2.0))
            .find(|&size| size > 1e150 || is_past(size));
        first_float(0.0, bound.unwrap_or(first), is_past)
    }

    /// Sizes from the smallest to the largest that count, in equal ratios.
    pub(crate) fn grid(&self, steps: usize) -> Vec<f64> {
        let largest = self.largest();
        let share = self.above(0.0).count * (1.0 - SMALLEST_SHARE);
        let smallest =
            first_float(largest * 1e-30, largest, |size| self.above(size).count <= share);
        let size = |step: usize| smallest * (largest / smallest).powf(step as f64 / steps as f64);
        sorted_distinct((0..steps).map(size).filter(|&size| size < largest).chain([largest]))
    }

    /// One atom for the sizes between each two of the rising `edges`, at their mean.
    pub(crate) fn binned(&self, edges: &[f64]) -> Vec<Atom> {
        let (mut low, mut rest) = (0.0, self.whole());
        let bin = |&high: &f64| {
            let above = self.above(high);
            let inside = std::mem::replace(&mut rest, above) - above;
            let size = (inside.first / inside.count).clamp(low, high);
            low = high.next_up();
            (inside.count > 0.0).then_some(Atom { size, probability: inside.count })
        };
        let mut atoms: Vec<Atom> = edges.iter().filter_map(bin).collect();
        if rest.count > 0.0 {
            atoms.push(Atom { size: (rest.first / rest.count).max(low), probability: rest.count });
        }
        atoms
    }

    /// The sizes to sum over: all of them, or if they are continuous, [`coarse`](Self::coarse) ones.
    pub(crate) fn nodes(&self, steps: usize, cuts: impl IntoIterator<Item = f64>) -> Vec<Atom> {
        self.atoms().map_or_else(|| self.coarse(steps, cuts), Iterator::collect)
    }

    /// The sizes binned on a grid of `steps`, so that no bin spans one of the `cuts`.
    pub(crate) fn coarse(&self, steps: usize, cuts: impl IntoIterator<Item = f64>) -> Vec<Atom> {
        let grid = self.grid(steps);
        let largest = grid[grid.len() - 1];
        self.binned(&sorted_distinct(cuts.into_iter().filter(|&cut| cut < largest).chain(grid)))
    }

    pub(super) fn profile(&self) -> SizeProfile {
        let start = [(0.0, 1.0)].into_iter();
        if let Some(atoms) = self.atoms() {
            // A job of no size must still be run once to find that out.
            let curve = atoms.map(|atom| (atom.size.max(1e-9), self.above(atom.size).count));
            return SizeProfile::from_curve(start.chain(curve), false);
        }
        let grid = self.grid(PROFILE_STEPS);
        let end = grid[grid.len() - 1] * 1.001;
        // Where next to no job ends, rounding would decide the ranks.
        let mut before = 1.0 - 1e-4;
        let curve =
            grid.into_iter().map(|size| (size, self.above(size).count)).filter(|&(_, survival)| {
                let falls = 0.0 < survival && survival < before;
                before = survival.min(before);
                falls
            });
        SizeProfile::from_curve(start.chain(curve).chain([(end, 0.0)]), true)
    }
}
