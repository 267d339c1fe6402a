//! A Coxian with the moments of a workload's sizes.

use crate::digits::rounded;
use crate::sizes::Phase;
use crate::{Sizes, Workload};

/// It reaches a C² of one over this.
const MOST_PHASES: f64 = 20.0;
/// A first phase shorter than this share of the mean matches three moments by losing the shape.
const LEAST_FIRST_PHASE: f64 = 1e-3;

/// A Coxian that stands in for the sizes of a workload.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CoxianFit {
    /// The Coxian.
    pub sizes: Sizes,
    /// The same, as text that parses.
    pub text: String,
    /// How many moments it matches. `None` if it is the sizes themselves.
    pub moments: Option<u8>,
    /// The largest difference between the two distribution functions.
    pub largest_gap: f64,
}

impl CoxianFit {
    /// Matches three moments where two phases can, and otherwise two, or with C² below 0.05 one.
    pub fn new(workload: &Workload) -> Self {
        // A search over N with three phases would take minutes.
        let exact = workload.phases().filter(|phases| phases.len() <= 2 || workload.scv() <= 1.0);
        let (phases, moments) =
            exact.map_or_else(|| matching_moments(workload), |phases| (phases, None));
        let short = |value: f64| rounded(value, 6);
        let parts = phases
            .iter()
            .flat_map(|phase| [format!("{}s", short(phase.mean)), short(phase.onward).to_string()]);
        let text = format!("cox:{}", Vec::from_iter(parts.take(2 * phases.len() - 1)).join(","));
        let sizes = Sizes::from_phases(phases);
        let probes = (1..200).map(|step| workload.size_exceeded_by(f64::from(step) / 200.0));
        let gap = |size: f64| (workload.share_above(size) - sizes.tail().above(size).count).abs();
        let largest_gap =
            probes.flat_map(|size| [size.next_down().max(0.0), size]).map(gap).fold(0.0, f64::max);
        Self { sizes, text, moments, largest_gap }
    }
}

/// The phases, and how many moments they match unless they are exact.
pub(crate) fn fitted_phases(workload: &Workload) -> (Vec<Phase>, Option<u8>) {
    workload.phases().map_or_else(|| matching_moments(workload), |phases| (phases, None))
}

fn matching_moments(workload: &Workload) -> (Vec<Phase>, Option<u8>) {
    let (mean, scv) = (workload.mean_size(), workload.scv());
    let (phases, moments) = match three_moments(scv, third_moment(workload) / mean.powi(3)) {
        Some(phases) => (phases, 3),
        // Marie's fit.
        None if scv >= 0.5 => {
            (vec![Phase { mean: 0.5, onward: 0.5 / scv }, Phase { mean: scv, onward: 0.0 }], 2)
        }
        None => {
            (mixed_erlang(scv.max(1.0 / MOST_PHASES)), if scv < 1.0 / MOST_PHASES { 1 } else { 2 })
        }
    };
    (
        phases.into_iter().map(|phase| Phase { mean: phase.mean * mean, ..phase }).collect(),
        Some(moments),
    )
}

fn third_moment(workload: &Workload) -> f64 {
    let of_class = |class: &crate::JobClass| {
        let atoms = class.sizes.tail().nodes(4_000, []);
        class.share * atoms.iter().map(|atom| atom.probability * atom.size.powi(3)).sum::<f64>()
    };
    workload.classes().iter().map(of_class).sum()
}

/// Of mean 1: the mix of two exponentials that has these moments, in Coxian form.
fn three_moments(scv: f64, third: f64) -> Option<Vec<Phase>> {
    let (second, third) = ((1.0 + scv) / 2.0, third / 6.0);
    let (sum, product) =
        ((third - second) / (second - 1.0), (third - second * second) / (second - 1.0));
    let long = sum / 2.0 + (sum * sum / 4.0 - product).sqrt();
    let short = product / long;
    (scv > 1.0 && (LEAST_FIRST_PHASE..1.0).contains(&short)).then(|| {
        vec![Phase { mean: short, onward: (1.0 - short) / long }, Phase { mean: long, onward: 0.0 }]
    })
}

/// Of mean 1: k or k − 1 equal phases (Tijms).
fn mixed_erlang(scv: f64) -> Vec<Phase> {
    let count = (1.0 / scv).ceil();
    let stops_early = ((count * scv - (count * (1.0 + scv) - count * count * scv).max(0.0).sqrt())
        / (1.0 + scv))
        .max(0.0);
    let onward = std::iter::repeat_n(1.0, count as usize - 2).chain([1.0 - stops_early, 0.0]);
    onward.map(|onward| Phase { mean: 1.0 / (count - stops_early), onward }).collect()
}
