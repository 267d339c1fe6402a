//! Distributions from text.

use std::str::FromStr;

use quantime_policies::parse_seconds;

use super::Sizes;
use super::shape::{Atom, Phase, Shape};
use crate::ModelError;

const FORMS: &str = "const:SIZE, exp:MEAN, bimodal:SHORT,LONG,P_LONG, pareto:ALPHA,MIN,MAX, \
                     cox:MEAN1,Q1,MEAN2[,Q2,MEAN3...], discrete:SIZE=P,... or lognormal:MEAN,C2";
/// Each look at the tail costs the cube of this.
const MOST_PHASES: usize = 100;
/// Lets three thirds be written as 0.3333 each.
const SUM_TOLERANCE: f64 = 1e-3;

impl FromStr for Sizes {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let (family, arguments) = text.split_once(':').unwrap_or((text, ""));
        let arguments: Vec<&str> = arguments.split(',').map(str::trim).collect();
        Self::new(match (family.trim(), &arguments[..]) {
            ("const", [only]) => {
                Shape::Discrete(vec![Atom { size: size(only)?, probability: 1.0 }])
            }
            ("exp", [_]) => coxian(&arguments)?,
            ("cox", _) if arguments.len() % 2 == 1 => coxian(&arguments)?,
            ("bimodal", [short, long, chance]) => {
                let long = Atom { size: size(long)?, probability: probability(chance)? };
                Shape::Discrete(vec![
                    Atom { size: size(short)?, probability: 1.0 - long.probability },
                    long,
                ])
            }
            ("pareto", [alpha, min, max]) => pareto(alpha, min, max)?,
            ("discrete", _) => discrete(&arguments)?,
            ("lognormal", [mean, scv]) => Shape::Lognormal {
                mean: size_above_zero(mean)?,
                scv: number("C2", scv, |scv| scv >= 0.0, "a number that is not negative")?,
            },
            _ => return Err(ModelError::invalid("sizes", text, FORMS)),
        })
    }
}

fn coxian(arguments: &[&str]) -> Result<Shape, ModelError> {
    let count = arguments.len().div_ceil(2);
    if count > MOST_PHASES {
        return Err(ModelError::invalid("number of phases", count, format!("1 to {MOST_PHASES}")));
    }
    let phase = |pair: &[&str]| {
        let onward = pair.get(1).map_or(Ok(0.0), |onward| probability(onward))?;
        Ok(Phase { mean: size_above_zero(pair[0])?, onward })
    };
    arguments.chunks(2).map(phase).collect::<Result<_, _>>().map(Shape::Coxian)
}

fn pareto(alpha: &str, min: &str, max_text: &str) -> Result<Shape, ModelError> {
    let alpha = number("ALPHA", alpha, |alpha| alpha > 0.0, "a number above zero")?;
    let (min, max) = (size_above_zero(min)?, size(max_text)?);
    if max <= min {
        return Err(ModelError::invalid("MAX", max_text, "a size above MIN"));
    }
    Ok(Shape::Pareto { alpha, min, max })
}

fn discrete(arguments: &[&str]) -> Result<Shape, ModelError> {
    let atom = |pair: &&str| match pair.split_once('=') {
        Some((value, chance)) => Ok(Atom { size: size(value)?, probability: probability(chance)? }),
        None => Err(ModelError::invalid("entry", pair, "SIZE=PROBABILITY, such as 2ms=0.5")),
    };
    let mut atoms: Vec<Atom> = arguments.iter().map(atom).collect::<Result<_, _>>()?;
    let sum: f64 = atoms.iter().map(|atom| atom.probability).sum();
    if (sum - 1.0).abs() > SUM_TOLERANCE {
        return Err(ModelError::invalid("sum of the probabilities", sum as f32, "1"));
    }
    atoms.iter_mut().for_each(|atom| atom.probability /= sum);
    Ok(Shape::Discrete(atoms))
}

fn size(text: &str) -> Result<f64, ModelError> {
    const ALLOWED: &str =
        "a time that is not negative, with a unit (ns, us, ms or s), such as 250us";
    parse_seconds(text).map_err(|_| ModelError::invalid("size", text, ALLOWED))
}

fn size_above_zero(text: &str) -> Result<f64, ModelError> {
    Some(size(text)?)
        .filter(|&size| size > 0.0)
        .ok_or_else(|| ModelError::invalid("size", text, "a time above zero"))
}

fn probability(text: &str) -> Result<f64, ModelError> {
    number("probability", text, |chance| (0.0..=1.0).contains(&chance), "a number from 0 to 1")
}

fn number(
    parameter: &'static str,
    text: &str,
    is_allowed: fn(f64) -> bool,
    allowed: &'static str,
) -> Result<f64, ModelError> {
    let value =
        text.trim().parse().ok().filter(|&value: &f64| value.is_finite() && is_allowed(value));
    value.ok_or_else(|| ModelError::invalid(parameter, text, allowed))
}
