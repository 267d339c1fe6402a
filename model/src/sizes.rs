//! Distributions of job size.

mod moments;
mod parse;
mod shape;
mod tail;

use std::sync::{Arc, OnceLock};

use quantime_policies::SizeProfile;
use rand::Rng;

pub(crate) use self::moments::Moments;
use self::shape::Shape;
pub(crate) use self::shape::{Atom, Phase};
pub(crate) use self::tail::Tail;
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
///
/// ```
/// use quantime_model::Sizes;
///
/// let measured = Sizes::from_samples(vec![0.001, 0.001, 0.004])?;
/// assert!((measured.mean() - 0.002).abs() < 1e-12);
/// let exponential: Sizes = "exp:2ms".parse()?;
/// assert!(measured.scv() < exponential.scv());
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sizes {
    shape: Arc<Shape>,
    /// The first two of `shape`.
    moments: [f64; 2],
    /// What a draw from `shape` is multiplied by.
    scale: f64,
    /// Worked out on first use, and shared by clones.
    derived: Arc<(OnceLock<Tail>, OnceLock<SizeProfile>)>,
}

impl PartialEq for Sizes {
    fn eq(&self, other: &Self) -> bool {
        (&self.shape, self.scale) == (&other.shape, other.scale)
    }
}

impl Sizes {
    fn new(shape: Shape) -> Result<Self, ModelError> {
        let [mean, second_moment] = shape.moments();
        above_zero("mean size", mean)?;
        above_zero("mean square of the sizes", second_moment)?;
        Ok(Self {
            shape: shape.into(),
            moments: [mean, second_moment],
            scale: 1.0,
            derived: Arc::default(),
        })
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

    pub(crate) fn from_phases(phases: Vec<Phase>) -> Self {
        let shape = Shape::Coxian(phases);
        Self { moments: shape.moments(), shape: shape.into(), scale: 1.0, derived: Arc::default() }
    }

    /// How many samples it draws from, if it was made from samples.
    #[doc(hidden)]
    pub fn sample_count(&self) -> Option<usize> {
        let Shape::Samples(samples) = &*self.shape else { return None };
        Some(samples.len())
    }

    /// The same shape with this `mean`.
    ///
    /// # Errors
    ///
    /// If `mean` is not a finite number above zero.
    pub fn with_mean(mut self, mean: f64) -> Result<Self, ModelError> {
        self.scale = above_zero("mean size", mean)? / self.moments[0];
        above_zero("mean square of the sizes", self.moments[1] * self.scale * self.scale)?;
        self.derived = Arc::default();
        Ok(self)
    }

    /// The mean size.
    pub fn mean(&self) -> f64 {
        self.moments[0] * self.scale
    }

    /// The squared coefficient of variation C²: the variance over the square of the mean.
    pub fn scv(&self) -> f64 {
        let [mean, second_moment] = self.moments;
        (second_moment / (mean * mean) - 1.0).max(0.0)
    }

    /// The distribution as SERPT, Gittins and cμ take it. A continuous one is cut into 1,000 steps.
    pub fn profile(&self) -> SizeProfile {
        self.derived.1.get_or_init(|| self.tail().profile()).clone()
    }

    pub(crate) fn tail(&self) -> &Tail {
        self.derived.0.get_or_init(|| Tail::new(&self.shape, self.scale))
    }

    /// The phases that a job can reach, if the sizes are Coxian.
    pub(crate) fn phases(&self) -> Option<Vec<Phase>> {
        let Shape::Coxian(phases) = &*self.shape else { return None };
        let reached = phases.split_inclusive(|phase| phase.onward == 0.0).next()?;
        Some(
            reached.iter().map(|&phase| Phase { mean: phase.mean * self.scale, ..phase }).collect(),
        )
    }

    pub(crate) fn sample(&self, random: &mut impl Rng) -> f64 {
        self.shape.sample(random) * self.scale
    }
}
