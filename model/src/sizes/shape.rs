//! The moments of each family of distributions, and draws from it.

use rand::{Rng, RngExt};
use rand_distr::{Exp1, StandardNormal};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shape {
    Discrete(Vec<Atom>),
    Coxian(Vec<Phase>),
    Pareto { alpha: f64, min: f64, max: f64 },
    Lognormal { mean: f64, scv: f64 },
    Samples(Vec<f64>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Atom {
    pub(super) size: f64,
    pub(super) probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Phase {
    pub(super) mean: f64,
    /// The probability of going on to the next phase. Zero in the last.
    pub(super) onward: f64,
}

impl Shape {
    /// The means of the size and of its square.
    pub(super) fn moments(&self) -> [f64; 2] {
        match *self {
            Self::Discrete(ref atoms) => [1, 2].map(|power| {
                atoms.iter().map(|atom| atom.probability * atom.size.powi(power)).sum()
            }),
            Self::Coxian(ref phases) => phases.iter().rfold([0.0; 2], |[first, second], phase| {
                let from_here = phase.mean + phase.onward * first;
                [from_here, 2.0 * phase.mean * from_here + phase.onward * second]
            }),
            Self::Pareto { alpha, min, max } => {
                // The integral of exp(rate · t) up to ln(max / min), exact also as the rate nears zero.
                let span = (max / min).ln();
                let integral =
                    |rate: f64| if rate == 0.0 { span } else { (rate * span).exp_m1() / rate };
                [1, 2].map(|power| {
                    min.powi(power) * integral(f64::from(power) - alpha) / integral(-alpha)
                })
            }
            Self::Lognormal { mean, scv } => [mean, mean * mean * (1.0 + scv)],
            Self::Samples(ref samples) => [1, 2].map(|power| {
                samples.iter().map(|size| size.powi(power)).sum::<f64>() / samples.len() as f64
            }),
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
