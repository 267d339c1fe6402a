//! Quantities as flags give them and as tables show them.

use std::time::Duration;

use quantime_policies::parse_seconds;

const LARGEST_WORKING_SET: usize = 256 << 20;

pub fn parse_seconds_above_zero(text: &str) -> Result<f64, &'static str> {
    let seconds = parse_seconds(text).ok().filter(|&seconds| seconds > 0.0);
    seconds.ok_or("expected a time above zero with a unit (ns, us, ms or s), such as 250us")
}

pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let span = Duration::try_from_secs_f64(parse_seconds_above_zero(text)?);
    span.ok().filter(|span| !span.is_zero()).ok_or("expected a time from 1ns to 1e19s")
}

pub fn parse_duration_or_zero(text: &str) -> Result<Duration, &'static str> {
    if text == "0" || parse_seconds(text) == Ok(0.0) {
        Ok(Duration::ZERO)
    } else {
        parse_duration(text)
    }
}

pub fn parse_load(text: &str) -> Result<f64, &'static str> {
    let load = text.trim().parse().ok().filter(|&load: &f64| load > 0.0 && load.is_finite());
    load.ok_or("expected a number above zero, such as 0.8; from 1 up, no server can keep up")
}

pub fn parse_bytes(text: &str) -> Option<usize> {
    let (number, scale) = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1), ("", 1)]
        .into_iter()
        .find_map(|(unit, scale)| Some((text.trim().strip_suffix(unit)?, scale)))?;
    let bytes = number.trim().parse::<f64>().ok()? * f64::from(scale);
    (bytes >= 0.0 && bytes.is_finite()).then_some(bytes.ceil() as usize)
}

pub fn parse_working_set(text: &str) -> Result<usize, &'static str> {
    let bytes = parse_bytes(text).filter(|&bytes| bytes <= LARGEST_WORKING_SET);
    bytes.ok_or("expected a size from 0 to 256MiB, in B, KiB or MiB, such as 512KiB")
}

pub fn show_bytes(bytes: usize) -> String {
    format!("{} KiB", bytes as f64 / 1024.0)
}

/// Three significant digits down to 0.1, or all the digits before the point.
pub fn show_number(value: f64) -> String {
    let decimals = [99.95, 9.995].into_iter().take_while(|&limit| value < limit).count();
    format!("{value:.decimals$}")
}

pub fn show_percent(share: f64) -> String {
    match share * 100.0 {
        percent if 0.0 < percent && percent < 1e-100 => "0.00%".to_owned(),
        percent if 0.0 < percent && percent < 0.05 => format!("{percent:.1e}%"),
        // Rounding must not claim that all did.
        percent if (99.95..100.0).contains(&percent) => format!("{:.3}%", percent.min(99.999)),
        percent => format!("{}%", show_number(percent)),
    }
}

/// The unit in which to show `seconds`, and how many of it make a second.
pub fn time_unit(seconds: f64) -> (&'static str, f64) {
    [("s", 1.0), ("ms", 1e3), ("µs", 1e6)]
        .into_iter()
        .find(|(_, scale)| seconds * scale >= 0.9995)
        .unwrap_or(("ns", 1e9))
}

pub fn show_seconds(seconds: f64) -> String {
    let (unit, scale) = time_unit(seconds);
    format!("{} {unit}", show_number(seconds * scale))
}

/// Nothing for a figure that does not exist.
pub fn blank_or(value: Option<f64>, show: fn(f64) -> String) -> String {
    value.filter(|value| value.is_finite()).map(show).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_take_binary_units() {
        let parsed = ["0", "640B", "512KiB", "1.5 MiB", "512KB", "-1KiB", "NaN"].map(parse_bytes);
        assert_eq!(parsed, [Some(0), Some(640), Some(524_288), Some(1_572_864), None, None, None]);
    }

    #[test]
    fn times_show_three_digits() {
        let shown = [12e-9, 250e-6, 999.7e-6, 0.01644, 0.099_97, 1234.0].map(show_seconds);
        assert_eq!(shown, ["12.0 ns", "250 µs", "1.00 ms", "16.4 ms", "100 ms", "1234 s"]);
    }
}
