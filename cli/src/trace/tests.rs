//! The reader, from bytes to columns.

pub mod forms;
mod limits;
mod logs;
mod patterns;
mod recordings;
mod refusals;
mod times;

use std::io::Write;

use clap::ValueEnum;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;

/// `flags` are such as `size=2 time=at delimiter=tab mark=comma skip`.
pub fn settings(flags: &str) -> Settings {
    let mut settings = Settings::default();
    for flag in flags.split_whitespace() {
        match flag.split_once('=').unwrap_or((flag, "")) {
            ("size", column) => settings.columns.size = column.parse().ok(),
            ("time", column) => settings.columns.time = column.parse().ok(),
            ("class", column) => settings.columns.class = column.parse().ok(),
            ("delimiter", name) => settings.delimiter = Delimiter::from_str(name, false).ok(),
            ("mark", name) => settings.decimal_mark = DecimalMark::from_str(name, false).ok(),
            ("where", condition) => settings.columns.conditions.push(condition.parse().unwrap()),
            ("quote", name) => settings.quote = Quote::from_str(name, false).ok(),
            ("tick", seconds) => {
                settings.time_resolution = seconds.parse().ok().map(Duration::from_secs)
            }
            ("pattern", text) => settings.pattern = Some(text.parse().unwrap()),
            ("skip", _) => settings.skip_bad_rows = true,
            _ => panic!("unknown flag {flag}"),
        }
    }
    settings
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn read(bytes: impl AsRef<[u8]>, flags: &str) -> Result<Trace, TraceError> {
    parse(bytes.as_ref(), &settings(flags), LIMITS)
}

#[track_caller]
fn assert_sizes(bytes: impl AsRef<[u8]>, flags: &str, expected: &[f64]) {
    let found = read(&bytes, flags).map(|trace| trace.sizes.values).map_err(|e| e.to_string());
    assert_eq!(found.as_deref(), Ok(expected), "{}", bytes.as_ref().escape_ascii());
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, flags: &str, expected: &str) {
    let message = read(&bytes, flags).map_or_else(|e| e.to_string(), |trace| format!("{trace:?}"));
    assert!(message.contains(expected), "{}: {message}", bytes.as_ref().escape_ascii());
}
