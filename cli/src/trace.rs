//! Job sizes, and perhaps arrival times and classes, from a log as people really have it.
//!
//! Bytes become text in `source`, then `lines`, then rows in `table` or `keyed`, and then `jobs`.
//! Only the first lines are kept, to find the layout; the rest streams. A `recording` has a
//! fixed layout, and goes its own way from `lines`.

mod array;
mod cells;
mod classes;
mod column;
mod dates;
mod error;
mod fields;
mod filter;
#[cfg(test)]
pub mod fuzz;
mod header;
mod jobs;
mod json;
mod keyed;
mod layout;
mod lines;
mod notation;
mod number;
mod pairs;
mod printable;
mod recording;
pub mod response_time;
mod rounding;
mod route;
mod sizes;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod times;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

pub use self::cells::{Delimiter, Quote};
pub use self::classes::Classes;
use self::column::is_same_name;
pub use self::column::{Column, Columns, Condition};
pub use self::error::TraceError;
use self::filter::Filter;
use self::keyed::Syntax;
use self::lines::{Line, Lines};
pub use self::number::DecimalMark;
pub use self::printable::printable;
pub use self::recording::{CpuTime, Recorded, Setup, Timing, total};
use self::sizes::SizeColumn;
use self::table::Table;
use self::times::Times;

/// What the flags say about a file.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub columns: Columns,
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
    let (start, text) = source::peek(source::unpack(input, limits.unpacked_bytes)?)?;
    let mut lines = Lines::new(Box::new(text), limits);
    if recording::is_recording(&start) {
        return read_recording(lines, settings);
    }
    if settings.delimiter.is_none() && array::is_array(&start) {
        lines = lines.of_array();
    }
    let sample = lines.sample()?;
    let rows: Vec<&Line> = sample.iter().filter(|line| !line.is_comment()).collect();
    if rows.is_empty() {
        return Err(TraceError::Empty);
    }
    let mut jobs = if settings.delimiter.is_none() && json::is_json(&rows)? {
        keyed::read(&mut lines, &rows, Syntax::Json, settings)?
    } else {
        let table = Table::find(&sample, settings);
        if has_pairs(&rows, table.as_ref().ok(), settings) {
            keyed::read(&mut lines, &rows, Syntax::Pairs, settings)?
        } else {
            table?.read(&mut lines)?
        }
    };
    // Numbers are the same in every code page, but names are not.
    if let (Some(line), Some(_)) = (lines.first_not_utf8, &settings.columns.class) {
        jobs.note(format!("line {line} is not UTF-8, so its class was read as Windows-1252"));
    }
    jobs.finish()
}

/// Whether the columns are the keys of `key=value` lines. A table may have such text in its cells,
/// and a log's message may have a column's name in it, so the reading with more jobs is taken.
fn has_pairs(rows: &[&Line], table: Option<&Table>, settings: &Settings) -> bool {
    if settings.delimiter.is_some_and(|delimiter| delimiter != Delimiter::Space) {
        return false;
    }
    let is_wanted = |key: &str| settings.columns.names().any(|name| is_same_name(name, key));
    let has_names = settings.columns.names().next().is_some();
    let wanted = if has_names { keyed::count_with_key(rows, is_wanted) } else { 0 };
    let in_table = table.map_or(0, Table::jobs_in_sample);
    if in_table > 0 {
        return wanted > in_table;
    }
    // The jobs may begin after the sample, or the name be mistyped. A header seldom has a digit.
    let is_by_number = !has_names && settings.columns.size.is_some();
    let is_log = !is_by_number
        && rows[0].text.contains(|letter: char| letter.is_ascii_digit() || letter == '=');
    wanted > 0 || (is_log && 2 * keyed::count_with_key(rows, |_| true) > rows.len())
}

/// `--where` picks among a recording's jobs, and leaves its other lines alone.
fn read_recording(lines: Lines, settings: &Settings) -> Result<Trace, TraceError> {
    for (is_given, flag, has) in [
        (settings.quote.is_some(), "--quote", "JSON lines"),
        (settings.time_resolution.is_some(), "--time-resolution", "exact times"),
    ] {
        if is_given {
            return Err(TraceError::NotForRecording { flag, has });
        }
    }
    let conditions = &settings.columns.conditions;
    if conditions.is_empty() {
        return recording::read(lines, settings);
    }
    let mut filter = Filter::new(conditions);
    // Unseen time is the whole process's, so it is weighed against all the jobs.
    let (size, mut left_out_s) = (Column::Name("size_s".to_owned()), 0.0);
    let keeps = |line: &Line| match json::fields(line) {
        Ok(fields) if fields.keys().any(|key| key == "size_s") => {
            let is_kept = keyed::keeps(&mut filter, &fields);
            let sizes =
                fields.places(&size).filter_map(|place| fields.value(place).parse::<f64>().ok());
            left_out_s += if is_kept { 0.0 } else { sizes.sum() };
            is_kept
        }
        _ => true,
    };
    match recording::read(lines.keeping(keeps), settings) {
        Ok(mut trace) => {
            trace.cpu_time.in_jobs_s += left_out_s;
            trace.notes.extend(filter.finish()?);
            Ok(trace)
        }
        Err(error @ TraceError::EmptyRecording) => filter.finish().and(Err(error)),
        Err(error) => Err(error),
    }
}
