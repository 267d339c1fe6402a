//! Jobs from the file that `quantime::Recorder` writes, which says itself what its values mean.
//!
//! A crash may cut a recording at any byte, and `cat` may join another to the cut.

mod entry;
mod recorded;
mod tally;

use self::entry::{Entry, FORMAT_KEY, HEADER_START, VERSION, is_cut};
pub use self::recorded::{CpuTime, Recorded, Setup, Timing, total};
use self::tally::Tally;
use super::column::is_same_name;
use super::error::BadRow;
use super::lines::{Line, Lines};
use super::{Column, DecimalMark, Settings, Trace, TraceError};

/// Whether a file with this `start` is a recording, or what a crash left of one's first line.
pub fn is_recording(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(start).replace(['\u{feff}', ' ', '\t', '\0'], "");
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
    ];
    match flags.into_iter().find(|(contradicts, ..)| *contradicts) {
        Some((_, flag, has)) => Err(TraceError::NotForRecording { flag, has }),
        None => Ok(()),
    }
}

struct Reader {
    tally: Tally,
    skip_bad_rows: bool,
    /// The latest line, if it stops short. Only what follows tells a crash from a bad line.
    unfinished: Option<(usize, BadRow)>,
}

impl Reader {
    fn line(&mut self, line: &Line) -> Result<(), TraceError> {
        let (text, number) = (line.text.as_str(), line.number);
        let entry = Entry::parse(text, number, line.is_windows_1252);
        // A cut line has no line feed, so the header of a recording joined to it is on that line.
        if entry.is_err()
            && let Some(at) = text.rfind(HEADER_START).filter(|&at| at > 0)
        {
            let (cut, header) = text.split_at(at);
            self.take(Entry::parse(cut, number, line.is_windows_1252), || true, number)?;
            return self.take(Entry::parse(header, number, false), || is_cut(header), number);
        }
        self.take(entry, || is_cut(text), number)
    }

    fn take(
        &mut self,
        entry: Result<Entry, BadRow>,
        is_cut: impl Fn() -> bool,
        line: usize,
    ) -> Result<(), TraceError> {
        let is_header = matches!(entry, Ok(Entry::Header(_) | Entry::OtherVersion(_)));
        match self.unfinished.take() {
            Some((before, _)) if before == line || is_header => {
                self.tally.cut(before);
            }
            Some((_, bad)) => self.refuse(bad)?,
            None => {}
        }
        match entry {
            Ok(Entry::Header(setup)) => self.tally.header(setup),
            Ok(Entry::OtherVersion(version)) => {
                return Err(TraceError::RecordingVersion { line, version, known: VERSION });
            }
            Ok(Entry::Job(job)) => self.tally.job(job, line)?,
            Ok(Entry::Dropped(count)) => self.tally.dropped(count),
            Ok(Entry::Unseen(seconds)) => self.tally.unseen(seconds),
            Ok(Entry::Full) => self.tally.full(),
            Ok(Entry::Unknown) => self.tally.unknown(line),
            Err(bad) if is_cut() => self.unfinished = Some((line, bad)),
            Err(bad) => self.refuse(bad)?,
        }
        Ok(())
    }

    fn refuse(&mut self, bad: BadRow) -> Result<(), TraceError> {
        if !self.skip_bad_rows {
            return Err(bad.into());
        }
        self.tally.skip(bad);
        Ok(())
    }
}

pub fn read(lines: Lines, settings: &Settings) -> Result<Trace, TraceError> {
    check_flags(settings)?;
    let mut reader =
        Reader { tally: Tally::default(), skip_bad_rows: settings.skip_bad_rows, unfinished: None };
    let (mut lines, mut line) = (lines.allowing_zeros(), Line::default());
    while lines.read(&mut line)? {
        if !line.is_comment() {
            reader.line(&line)?;
        }
    }
    if let Some((line, _)) = reader.unfinished {
        reader.tally.cut(line);
    }
    reader.tally.finish()
}
