//! Jobs from the file that `quantime::Recorder` writes, which says itself what its values mean.
//!
//! A crash may cut a recording at any byte, and `cat` may join another to the cut.

mod entry;
mod recorded;
mod tally;

use self::entry::{Entry, FORMAT_KEY, HEADER_START, is_cut};
pub use self::recorded::{CpuTime, Recorded, Setup, Timing, total};
use self::tally::Tally;
use super::column::is_same_name;
use super::filter::Filter;
use super::lines::{Line, Lines, is_comment};
use super::notes::Skipped;
use super::{Column, DecimalMark, Settings, Trace, TraceError, json};

/// Whether a file with this `start` is a recording, or what a crash left of one's first line.
pub fn is_recording(start: &str) -> bool {
    let text = start.replace([' ', '\t', '\0'], "");
    // The header need not be first: a comment above it is fine, and a stray line gets its number.
    let text = text.trim();
    text.contains(FORMAT_KEY) || (!text.is_empty() && HEADER_START.starts_with(text))
}

/// A flag may repeat what a recording says, but not contradict it.
fn check_flags(settings: &Settings) -> Result<(), TraceError> {
    let Settings { columns, delimiter, decimal_mark, .. } = settings;
    let differs = |column: &Option<Column>, key: &str| {
        column.iter().any(|column| !matches!(column, Column::Name(name) if is_same_name(name, key)))
    };
    let flags = [
        (differs(&columns.size, "size_s"), "--size-column", "its sizes in size_s"),
        (differs(&columns.time, "arrival_s"), "--time-column", "its arrival times in arrival_s"),
        (differs(&columns.class, "class"), "--class-column", "its classes in class"),
        (delimiter.is_some(), "--delimiter", "JSON lines"),
        (*decimal_mark == Some(DecimalMark::Comma), "--decimal-mark", "decimal points"),
        (settings.quote.is_some(), "--quote", "JSON lines"),
        (settings.time_resolution.is_some(), "--time-resolution", "exact times"),
    ];
    match flags.into_iter().find(|(contradicts, ..)| *contradicts) {
        Some((_, flag, has)) => Err(TraceError::NotForRecording { flag, has }),
        None => Ok(()),
    }
}

/// A cut line has no line feed, so the header of a recording that was joined to it is on that line.
fn part(line: Result<Line, TraceError>) -> Vec<Result<Line, TraceError>> {
    let Ok(mut line) = line else { return vec![line] };
    let at = line.text.rfind(HEADER_START).filter(|&at| !line.text[..at].trim().is_empty());
    let header = at.map(|at| Line { number: line.number, text: line.text.split_off(at) });
    [line].into_iter().chain(header).map(Ok).collect()
}

pub fn read(mut lines: Lines, settings: &Settings) -> Result<Trace, TraceError> {
    check_flags(settings)?;
    let (mut tally, mut skipped) = (Tally::default(), Skipped::default());
    let mut filter = Filter::new(&settings.columns.conditions);
    lines.allows_zeros = true;
    let lines = lines.filter(|line| !line.as_ref().is_ok_and(|line| is_comment(&line.text)));
    let mut lines = lines.flat_map(part).peekable();
    while let Some(Line { number, text }) = lines.next().transpose()? {
        // A file system may fill what it had not yet written with zeros.
        let text = text.trim_end_matches('\0');
        let entry = json::row(text, number)
            .and_then(|row| Entry::parse(&row, number, || filter.keeps(&row, None)));
        // Only what follows a line that stops short tells a crash from a bad line.
        let mut is_last =
            || lines.peek().into_iter().flatten().all(|next| is_recording(&next.text));
        match entry {
            Ok(entry) => tally.add(entry, number)?,
            Err(_) if is_cut(text) && is_last() => tally.cut.add(number),
            Err(error) => skipped.add(error, settings.skip_bad_rows)?,
        }
    }
    let mut trace = tally.finish();
    trace.notes.extend(filter.finish()?);
    trace.notes.extend(skipped.finish(trace.sizes.values.len(), TraceError::EmptyRecording)?);
    Ok(trace)
}
