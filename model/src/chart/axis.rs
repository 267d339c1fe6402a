//! Axes, and their ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::digits::rounded;

/// Plain digits where that is short, and otherwise an exponent.
pub(super) fn tick(value: &f64) -> String {
    let rounded = rounded(*value, 7);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// Powers of ten, and 2 and 5 times each if there is room.
fn logarithmic_ticks(range: &Range<f64>) -> Vec<f64> {
    let decades = range.start.log10().floor() as i32..=range.end.log10().ceil() as i32;
    let digits: &[f64] = if range.end < 3e3 * range.start { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let ticks =
        decades.flat_map(|decade| digits.iter().map(move |digit| digit * 10_f64.powi(decade)));
    ticks.filter(|tick| range.contains(tick)).collect()
}

/// plotters' own logarithmic axis may have as few as one tick.
pub(super) enum Axis {
    Linear(RangedCoordf64),
    Logarithmic(LogCoord<f64>),
}

impl Axis {
    pub(super) fn around(values: Range<f64>, is_logarithmic: bool) -> Self {
        let margin = (values.end - values.start) * 0.03;
        if is_logarithmic {
            Self::Logarithmic((values.start / 1.3..values.end * 1.3).log_scale().into())
        } else {
            Self::Linear((values.start - margin..values.end + margin).into())
        }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        match self {
            Self::Linear(axis) => axis.map(value, limit),
            Self::Logarithmic(axis) => axis.map(value, limit),
        }
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match self {
            Self::Logarithmic(axis) if hint.max_num_points() > 0 => {
                logarithmic_ticks(&axis.range())
            }
            Self::Logarithmic(_) => Vec::new(),
            Self::Linear(axis) => axis.key_points(hint),
        }
    }

    fn range(&self) -> Range<f64> {
        match self {
            Self::Linear(axis) => axis.range(),
            Self::Logarithmic(axis) => axis.range(),
        }
    }
}
