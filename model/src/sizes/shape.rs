//! The moments of each family of distributions, and draws from it.

use nalgebra::DMatrix;
use rand::{Rng, RngExt};
use rand_distr::{Exp1, StandardNormal};

use super::Moments;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Discrete(Vec<Atom>),
    Coxian(Vec<Phase>),
    Pareto { alpha: f64, min: f64, max: f64 },
    Lognormal { mean: f64, scv: f64 },
    Samples(Vec<f64>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Atom {
    pub(crate) size: f64,
    pub(crate) probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Phase {
    pub(crate) mean: f64,
    /// The probability of going on to the next phase. Zero in the last.
    pub(crate) onward: f64,
}

impl Shape {
    /// The means of the size and of its square.
    pub(super) fn moments(&self) -> [f64; 2] {
        match *self {
            Self::Discrete(ref atoms) => [1, 2].map(|power| {
                atoms.iter().map(|atom| atom.probability * atom.size.powi(power)).sum()
            }),
            Self::Lognormal { mean, scv } => [mean, mean * mean * (1.0 + scv)],
            Self::Coxian(_) | Self::Pareto { .. } => {
                let Moments { first, second, .. } = self.above(0.0);
                [first, second]
            }
            Self::Samples(ref samples) => [1, 2].map(|power| {
                samples.iter().map(|size| size.powi(power)).sum::<f64>() / samples.len() as f64
            }),
        }
    }

    /// Of the sizes that are greater than `size`, in a continuous distribution.
    pub(super) fn above(&self, size: f64) -> Moments {
        let by_power = |moment: &dyn Fn(f64) -> f64| Moments {
            count: moment(0.0),
            first: moment(1.0),
            second: moment(2.0),
        };
        match *self {
            Self::Coxian(ref phases) => coxian_left(phases, size).shifted(size),
            Self::Pareto { alpha, min, max } => {
                // The integral of exp(rate · t) up to ln(max / from), exact also as the rate nears zero.
                let integral = |rate: f64, from: f64| {
                    let span = (max / from).ln();
                    if rate == 0.0 { span } else { (rate * span).exp_m1() / rate }
                };
                let from = size.clamp(min, max);
                by_power(&|power| {
                    from.powf(power) * (from / min).powf(-alpha) * integral(power - alpha, from)
                        / integral(-alpha, min)
                })
            }
            Self::Lognormal { mean, scv } => {
                let log_variance = scv.ln_1p();
                by_power(&|power| {
                    let score = ((size / mean).ln() + (0.5 - power) * log_variance)
                        / (2.0 * log_variance).sqrt();
                    mean.powf(power)
                        * (1.0 + scv).powf(power * (power - 1.0) / 2.0)
                        * libm::erfc(score)
                        / 2.0
                })
            }
            Self::Discrete(_) | Self::Samples(_) => unreachable!("a `Tail` keeps these as atoms"),
        }
    }

    pub(super) fn sample(&self, random: &mut impl Rng) -> f64 {
        match *self {
            Self::Discrete(ref atoms) => {
                let mut left: f64 = random.random();
                let drawn = atoms.iter().find(|atom| {
                    left -= atom.probability;
                    left < 0.0
                });
                drawn.unwrap_or(&atoms[atoms.len() - 1]).size
            }
            Self::Coxian(ref phases) => {
                let mut size = 0.0;
                for phase in phases {
                    size += phase.mean * random.sample::<f64, _>(Exp1);
                    if !random.random_bool(phase.onward) {
                        break;
                    }
                }
                size
            }
            Self::Pareto { alpha, min, max } => {
                let mass = -(-alpha * (max / min).ln()).exp_m1();
                min * (-(-random.random::<f64>() * mass).ln_1p() / alpha).exp()
            }
            Self::Lognormal { mean, scv } => {
                let log_variance = scv.ln_1p();
                mean * (log_variance.sqrt() * random.sample::<f64, _>(StandardNormal)
                    - log_variance / 2.0)
                    .exp()
            }
            Self::Samples(ref samples) => samples[random.random_range(0..samples.len())],
        }
    }
}

/// The moments of the work that is left at `age`.
fn coxian_left(phases: &[Phase], age: f64) -> Moments {
    let generator = DMatrix::from_fn(phases.len(), phases.len(), |from, to| {
        let Phase { mean, onward } = phases[from];
        if to == from { -age / mean } else { f64::from(to == from + 1) * onward * age / mean }
    });
    let chances = generator.exp();
    let (mut from_here, mut left) = (Moments::default(), Moments::default());
    for (index, phase) in phases.iter().enumerate().rev() {
        let first = phase.mean + phase.onward * from_here.first;
        from_here = Moments {
            count: 1.0,
            first,
            second: 2.0 * phase.mean * first + phase.onward * from_here.second,
        };
        left = left + from_here * chances[(0, index)].max(0.0);
    }
    left
}
