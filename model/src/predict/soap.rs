//! Theorem 3.4 of Scully, Harchol-Balter and Scheller-Wolf, "SOAP: One Clean Analysis of All
//! Age-Based Scheduling Policies" (SIGMETRICS 2018), for any rank function.
//!
//! Jobs that the policy cannot tell apart form a `Kind`, whose rank is traced as straight
//! `Piece`s. `Interference` sums, over all kinds, the work that outranks a given rank.
//! `Walk` follows one job's worst future rank as it ages.

mod interference;
mod kind;
mod piece;
mod trace;
mod walk;

use std::cell::Cell;

use quantime_policies::ClassId;
use quantime_policies::theory::RankModel;

use self::interference::Interference;
use self::kind::Kind;
use self::trace::Tracer;
use super::prediction::Curves;
use crate::search::sorted_distinct;
use crate::sizes::{Atom, Moments, Tail};
use crate::{ModelError, Workload};

/// The steps of a grid of sizes. Errors are of the order of the square of a step.
const STEPS: usize = 1_500;
/// The stretches in which a closure is probed over a job's life, besides those of the grid.
const STRETCHES: usize = 32;

pub(super) fn curves(
    workload: &Workload,
    model: &dyn RankModel,
    ids: &[ClassId],
) -> Result<Curves, ModelError> {
    let (rate, band_edges) = (workload.rate(), workload.band_edges());
    let mut tracer = Tracer::new(model.checkpoint());
    let mut classes = Vec::new();
    for (class, &id) in workload.classes().iter().zip(ids) {
        let class = Class {
            model,
            id,
            tail: class.sizes.tail(),
            rate: rate * class.share,
            band_edges: &band_edges,
        };
        classes.push(class.kinds(&mut tracer)?);
    }
    let interference = Interference::new(classes.iter().flatten().collect(), workload.mean_size());
    let curve = |kinds: &Vec<Kind>| {
        kinds.iter().flat_map(|kind| walk::responses(kind, &interference)).collect()
    };
    Ok(Curves(classes.iter().map(curve).collect()))
}

struct Class<'a> {
    model: &'a dyn RankModel,
    id: ClassId,
    tail: &'a Tail,
    rate: f64,
    band_edges: &'a [f64],
}

impl Class<'_> {
    /// Jobs in one bin tie, which costs an error in proportion to its load. So bins are finer where the load is.
    fn known_sizes(&self) -> Vec<Atom> {
        let (grid, mean) = (self.tail.grid(STEPS / 2), self.tail.whole().first);
        let finer = grid.windows(2).flat_map(|edges| {
            let share = (self.tail.above(edges[0]).first - self.tail.above(edges[1]).first) / mean;
            let parts = (share * 2.0 * STEPS as f64).ceil();
            (1..parts as u32)
                .map(move |part| edges[0] + (edges[1] - edges[0]) * f64::from(part) / parts)
        });
        self.tail.coarse(STEPS / 2, finer.chain(self.band_edges.iter().copied()))
    }

    /// One kind if the rank is blind to size, and otherwise one for each size.
    fn kinds(&self, tracer: &mut Tracer) -> Result<Vec<Kind>, ModelError> {
        let breaks = self.model.breaks(self.id);
        let cuts = |end: f64, grid: &[f64]| {
            let even = (1..STRETCHES).map(|stretch| end * stretch as f64 / STRETCHES as f64);
            let cuts = breaks.clone().unwrap_or_else(|| even.chain(grid.iter().copied()).collect());
            sorted_distinct(cuts.into_iter().filter(|&age| 0.0 < age && age < end).chain([end]))
        };
        let reads_size = Cell::new(false);
        let rank = |size: f64, age: f64| {
            let (rank, read) = self.model.rank(self.id, size, age);
            reads_size.set(reads_size.get() || read);
            rank
        };

        let grid = self.tail.grid(STEPS);
        let end = self
            .tail
            .binned(&grid)
            .iter()
            .map(|atom| atom.size)
            .fold(self.tail.largest(), f64::max);
        let pieces = tracer.trace(|age| rank(end, age), &cuts(end, &grid))?;
        if !reads_size.get() {
            // The response time jumps where the rank does, so no bin may span a jump.
            let jumps = pieces.iter().map(|piece| piece.end).filter(|&age| age > 0.0);
            let sizes = self.tail.nodes(STEPS, jumps.chain(self.band_edges.iter().copied()));
            return Ok(vec![Kind::new(pieces, sizes, |age| self.tail.above(age) * self.rate)]);
        }

        let few = self.tail.atoms().filter(|atoms| atoms.len() <= STEPS);
        let sizes = few.map_or_else(|| self.known_sizes(), Iterator::collect);
        let kind = |atom: Atom| {
            let pieces = tracer.trace(|age| rank(atom.size, age), &cuts(atom.size, &[]))?;
            Ok(Kind::new(pieces, vec![atom], |_| {
                Moments::of_size(atom.size) * (self.rate * atom.probability)
            }))
        };
        sizes.into_iter().map(kind).collect()
    }
}
