//! Summaries of samples. Each is NaN if there are none.

/// Interpolates between the two nearest samples.
pub fn quantile(samples: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    let Some(last) = samples.len().checked_sub(1) else { return f64::NAN };
    let rank = share * last as f64;
    let below = samples[rank.floor() as usize];
    below + (samples[rank.ceil() as usize] - below) * rank.fract()
}

/// The median, and in brackets the least and the greatest.
pub fn spread(samples: impl IntoIterator<Item = f64>, decimals: usize) -> String {
    let samples = Vec::from_iter(samples);
    let [low, median, high] = [0.0, 0.5, 1.0].map(|share| quantile(samples.clone(), share));
    format!("{median:.decimals$} ({low:.decimals$} to {high:.decimals$})")
}

pub fn millis(time: std::time::Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
