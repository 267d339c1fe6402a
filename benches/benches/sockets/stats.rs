//! Summaries of samples. Each is NaN if there are none.

/// Interpolates between the two nearest samples.
pub fn quantile(samples: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    let Some(last) = samples.len().checked_sub(1) else { return f64::NAN };
    let rank = share * last as f64;
    let (below, above) = (samples[rank.floor() as usize], samples[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    quantile(samples, 0.5)
}

pub fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

/// The median, and in brackets the quantiles at `tail` from either end.
pub fn spread(samples: impl IntoIterator<Item = f64>, tail: f64, decimals: usize) -> String {
    let samples = Vec::from_iter(samples);
    let [low, median, high] = [tail, 0.5, 1.0 - tail].map(|at| quantile(samples.clone(), at));
    format!("{median:.decimals$} ({low:.decimals$} to {high:.decimals$})")
}
