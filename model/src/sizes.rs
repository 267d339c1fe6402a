//! Distributions of job size.

mod parse;
mod shape;

use rand::Rng;

use self::shape::Shape;
use crate::ModelError;
use crate::error::above_zero;

/// A distribution of job sizes, in seconds of CPU time. Its mean is above zero.
///
/// It is made [from samples](Self::from_samples), or parsed from one of these:
///
/// | form | sizes |
/// |---|---|
/// | `const:SIZE` | all the same |
/// | `exp:MEAN` | exponential |
/// | `bimodal:SHORT,LONG,P_LONG` | `LONG` with probability `P_LONG`, else `SHORT` |
/// | `pareto:ALPHA,MIN,MAX` | bounded Pareto |
/// | `cox:MEAN1,Q1,MEAN2,…` | exponential phases, each followed by the next with probability `Q` |
/// | `discrete:SIZE=P,SIZE=P,…` | the sizes listed, with probabilities that sum to 1 |
/// | `lognormal:MEAN,C2` | lognormal, with that squared coefficient of variation |
///
/// A time has a unit: `ns`, `us`, `ms` or `s`.
#[derive(Clone, Debug, PartialEq)]
pub struct Sizes {
    shape: Shape,
    /// What a draw from `shape` is multiplied by.
    scale: f64,
}

impl Sizes {
    fn new(shape: Shape) -> Result<Self, ModelError> {
        let [mean, second_moment] = shape.moments();
        above_zero("mean size", mean)?;
        above_zero("mean square of the sizes", second_moment)?;
        Ok(Self { shape, scale: 1.0 })
    }

    /// Draws from `samples`, each as likely as any other.
    ///
    /// # Errors
    ///
    /// If one is negative or not finite, or none is above zero.
    pub fn from_samples(samples: Vec<f64>) -> Result<Self, ModelError> {
        if let Some(bad) = samples.iter().find(|size| !(size.is_finite() && **size >= 0.0)) {
            return Err(ModelError::invalid("size", bad, "a finite number that is not negative"));
        }
        if samples.is_empty() {
            return Err(ModelError::invalid("number of sizes", 0, "at least one"));
        }
        Self::new(Shape::Samples(samples))
    }

    /// The same shape with this `mean`.
    ///
    /// # Errors
    ///
    /// If `mean` is not a finite number above zero.
    pub fn with_mean(mut self, mean: f64) -> Result<Self, ModelError> {
        self.scale = above_zero("mean size", mean)? / self.shape.moments()[0];
        Ok(self)
    }

    /// The mean size.
    pub fn mean(&self) -> f64 {
        self.shape.moments()[0] * self.scale
    }

    /// The squared coefficient of variation C²: the variance over the square of the mean.
    pub fn scv(&self) -> f64 {
        let [mean, second_moment] = self.shape.moments();
        (second_moment / (mean * mean) - 1.0).max(0.0)
    }

    pub(crate) fn sample(&self, random: &mut impl Rng) -> f64 {
        self.shape.sample(random) * self.scale
    }
}
