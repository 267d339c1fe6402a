//! Summaries of samples. Each is NaN if there are none.

use quantime_load::Spread;
pub use quantime_load::quantile;

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    Spread::of(samples).median
}

pub fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

/// The median, and in brackets the quantiles at `tail` from either end.
pub fn spread(samples: impl IntoIterator<Item = f64>, tail: f64, decimals: usize) -> String {
    let samples = Vec::from_iter(samples);
    let [low, high] = [tail, 1.0 - tail].map(|at| quantile(samples.clone(), at));
    format!("{:.decimals$} ({low:.decimals$} to {high:.decimals$})", median(samples))
}
