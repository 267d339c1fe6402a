//! Job sizes, and perhaps arrival times and classes, from a log as people really have it.
//!
//! Bytes become text in `source`, and then `lines`. The first of those give the `format`, which makes
//! a `row` of each, and `jobs` gathers them as they stream. A `recording` has a fixed format.

mod array;
mod cells;
mod classes;
mod column;
mod dates;
mod error;
mod filter;
mod format;
#[cfg(test)]
pub mod fuzz;
mod header;
mod jobs;
mod json;
mod layout;
mod lines;
mod notation;
mod notes;
mod number;
mod pairs;
mod pattern;
mod printable;
mod recording;
pub mod response_time;
mod rounding;
mod route;
mod row;
mod sizes;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod times;
mod words;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

pub use self::cells::{Delimiter, Quote};
pub use self::classes::Classes;
pub use self::column::{Column, Columns, Condition};
pub use self::error::TraceError;
use self::lines::Lines;
pub use self::number::DecimalMark;
pub use self::pattern::Pattern;
pub use self::printable::printable;
pub use self::recording::{CpuTime, Recorded, Setup, Timing, total};
use self::sizes::SizeColumn;
use self::times::Times;

/// What the flags say about a file.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub columns: Columns,
    pub pattern: Option<Pattern>,
    pub delimiter: Option<Delimiter>,
    pub decimal_mark: Option<DecimalMark>,
    pub skip_bad_rows: bool,
    pub quote: Option<Quote>,
    /// What 1 means in the column of times, in seconds.
    pub time_unit: Option<f64>,
    pub time_resolution: Option<Duration>,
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
    /// What else a recording says, if each of its jobs has a longest poll and a response time.
    pub recorded: Option<Recorded>,
    /// It is zero unless this is a recording.
    pub cpu_time: CpuTime,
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
    if settings.pattern.as_ref().is_some_and(|pattern| !pattern.has("time"))
        && (settings.time_unit.is_some() || settings.time_resolution.is_some())
    {
        return Err(TraceError::NoTimeGroup);
    }
    let (start, text) = source::peek(source::decode(input, limits.unpacked_bytes)?)?;
    let start = String::from_utf8_lossy(&start);
    let mut lines = Lines::new(text, limits);
    let has_pattern = settings.pattern.is_some();
    let is_recording = !has_pattern && recording::is_recording(&start);
    let trace = if is_recording {
        recording::read(lines, settings)
    } else {
        let is_array = !has_pattern && settings.delimiter.is_none() && array::is_array(&start);
        lines.array = is_array.then(Default::default);
        jobs::read(lines, settings)
    };
    let mut trace = trace.map_err(|error| error.with_remedy(!has_pattern && !is_recording))?;
    trace.notes.extend(trace.classes.as_ref().and_then(Classes::note));
    Ok(trace)
}
