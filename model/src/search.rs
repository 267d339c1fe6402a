//! Bisection over floats.

/// The least float in `low..=high` that `is_past`, or `high` if none is. Neither is negative.
///
/// It halves the range of bit patterns, so it is exact in 64 steps at any scale.
pub(crate) fn first_float(low: f64, high: f64, mut is_past: impl FnMut(f64) -> bool) -> f64 {
    let (mut low, mut high) = (low.to_bits(), high.to_bits());
    while low < high {
        let middle = low.midpoint(high);
        if is_past(f64::from_bits(middle)) { high = middle } else { low = middle + 1 }
    }
    f64::from_bits(high)
}

pub(crate) fn sorted_distinct(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}
