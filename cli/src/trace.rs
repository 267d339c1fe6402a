//! Job sizes, and perhaps arrival times and classes, from a log as people really have it.
//!
//! Bytes become text in `source`, then `lines`, then rows in `table` or `json`, and then `jobs`.
//! Only the first lines are kept, to find the layout; the rest streams. A `recording` has a
//! fixed layout, and goes its own way from `lines`.

mod cells;
mod classes;
mod column;
mod error;
#[cfg(test)]
pub mod fuzz;
mod header;
mod jobs;
mod json;
mod layout;
mod lines;
mod notation;
mod number;
mod printable;
mod recording;
mod sizes;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod times;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use self::cells::Delimiter;
pub use self::classes::Classes;
pub use self::column::{Column, Columns};
pub use self::error::TraceError;
use self::lines::{Line, Lines};
pub use self::number::DecimalMark;
pub use self::printable::printable;
use self::sizes::SizeColumn;
use self::times::Times;

/// What the flags say about a file.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub columns: Columns<Column>,
    pub delimiter: Option<Delimiter>,
    pub decimal_mark: Option<DecimalMark>,
    pub skip_bad_rows: bool,
}

/// Well above real use. They keep a wrong or hostile file from taking all time and memory.
#[derive(Clone, Copy, Debug)]
struct Limits {
    row_bytes: usize,
    lines: usize,
    unpacked_bytes: u64,
}

const LIMITS: Limits = Limits { row_bytes: 1 << 20, lines: 50_000_000, unpacked_bytes: 8 << 30 };

/// The columns that were asked for, each with a value for every job.
#[derive(Debug)]
pub struct Trace {
    pub sizes: SizeColumn,
    pub times: Option<Times>,
    pub classes: Option<Classes>,
    /// What was left out, which the user must be told.
    pub notes: Vec<String>,
    /// A recording is in seconds, has classes, and has times unless it is too short to give a load.
    pub is_recording: bool,
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call the trace at `path` in a terminal.
pub fn name(path: &Path) -> String {
    if is_standard_input(path) {
        "standard input".to_owned()
    } else {
        printable(&path.to_string_lossy()).into_owned()
    }
}

pub fn read(path: &Path, settings: &Settings) -> Result<Trace, TraceError> {
    if is_standard_input(path) {
        parse(io::stdin().lock(), settings, LIMITS)
    } else {
        parse(File::open(path)?, settings, LIMITS)
    }
}

fn parse(input: impl Read, settings: &Settings, limits: Limits) -> Result<Trace, TraceError> {
    let (start, text) = source::peek(source::unpack(input, limits.unpacked_bytes)?)?;
    let mut lines = Lines::new(Box::new(text), limits);
    if recording::is_recording(&start) {
        return recording::read(lines, settings);
    }
    let sample = lines.sample()?;
    if sample.iter().all(Line::is_comment) {
        return Err(TraceError::Empty);
    }
    let mut jobs = if settings.delimiter.is_none() && json::is_json(&sample) {
        json::read(&mut lines, &sample, settings)?
    } else {
        table::read(&mut lines, &sample, settings)?
    };
    // Numbers are the same in every code page, but names are not.
    if let (Some(line), Some(_)) = (lines.first_not_utf8, &settings.columns.class) {
        jobs.note(format!("line {line} is not UTF-8, so its class was read as Windows-1252"));
    }
    jobs.finish()
}
