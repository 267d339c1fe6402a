//! From the response time at each size to the means that people ask for.

use super::Occupancy;
use crate::means::{Bands, Sums};
use crate::sizes::Atom;
use crate::{Means, SizeBand, Workload};

/// Sums over this many steps of a continuous distribution are good to about six digits.
const STEPS: usize = 4_000;

/// What theory says of a policy on a workload.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// Over all jobs.
    pub overall: Means,
    /// For each class of the workload. Empty where theory does not tell classes apart.
    pub classes: Vec<Means>,
    /// By size. Empty where theory does not tell sizes apart.
    pub sizes: Vec<SizeBand>,
    /// The distribution of the number of jobs present, where it is known.
    pub occupancy: Option<Occupancy>,
    /// What was assumed, if the answer is not exact.
    pub approximation: Option<&'static str>,
    pub(super) curves: Curves,
}

impl Prediction {
    /// Sizes that span the `class`th class, rising, and the mean response time of a job of each.
    pub fn response_by_size(&self, class: usize) -> impl Iterator<Item = (f64, f64)> {
        self.curves
            .0
            .get(class)
            .into_iter()
            .flatten()
            .map(|&(atom, response)| (atom.size, response))
    }
}

/// For each class, its sizes and their mean response times.
#[derive(Clone, Debug, Default)]
pub(super) struct Curves(pub(super) Vec<Vec<(Atom, f64)>>);

impl Curves {
    /// `response` is given the index of a class, and a size.
    pub(super) fn of(workload: &Workload, response: impl Fn(usize, f64) -> f64) -> Self {
        let edges = workload.band_edges();
        let curves = workload.classes().iter().enumerate().map(|(index, class)| {
            let nodes = class.sizes.tail().nodes(STEPS, edges.iter().copied());
            nodes.into_iter().map(|atom| (atom, response(index, atom.size))).collect()
        });
        Self(curves.collect())
    }

    pub(super) fn summary(self, workload: &Workload) -> Prediction {
        let rate = workload.rate();
        let (mut overall, mut bands) = (Sums::default(), Bands::new(&workload.band_edges()));
        let classes = self.0.iter().zip(workload.classes()).map(|(curve, class)| {
            let mut sums = Sums::default();
            for &(Atom { size, probability }, response) in curve {
                let weight = class.share * probability;
                sums.add(weight, size, response);
                overall.add(weight, size, response);
                bands.add(weight, size, response);
            }
            sums.means(rate)
        });
        Prediction {
            classes: classes.collect(),
            overall: overall.means(rate),
            sizes: bands.finish(rate),
            occupancy: None,
            approximation: None,
            curves: self,
        }
    }
}
