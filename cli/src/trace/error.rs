//! Why a trace, or one row of it, was refused.

use std::io;

use quantime_model::ModelError;

pub const NOT_UTF8: &str = "� stands for bytes that are not UTF-8, so save the file as UTF-8";
const TRY_PATTERN: &str =
    r"to read lines of any shape, give --pattern, as in 'took (?<size>[\d.]+)'";

/// A fault that spoils only its own row, which `--skip-bad-rows` may leave out.
#[derive(Debug, thiserror::Error)]
pub enum BadRow {
    #[error(
        "line {line} has {found} columns: expected {expected}, with quotes around any cell that holds the delimiter"
    )]
    Ragged { line: usize, found: usize, expected: usize },
    #[error(
        "line {line}: invalid size {cell:?}: expected a number that is not negative, such as 1.5 or 1.5ms"
    )]
    Size { line: usize, cell: String },
    #[error(
        "line {line}: invalid time {cell:?}: expected a number, a time such as 1.5s, or a date and time as in ISO 8601 or an access log"
    )]
    Time { line: usize, cell: String },
    #[error("line {line}: invalid class {cell:?}: expected a name of 1 to {most} bytes")]
    Class { line: usize, cell: String, most: usize },
    #[error(
        "line {line}: invalid JSON at byte {byte}: expected one whole object on each line, or in each element of an array"
    )]
    Json { line: usize, byte: usize },
    #[error(
        "line {line} has the key {key:?} {found} times: expected it once, or --where to pick the rows that are jobs"
    )]
    Key { line: usize, key: String, found: usize },
    #[error("line {line} has no {key}: expected {expected}")]
    NoValue { line: usize, key: &'static str, expected: &'static str },
    #[error("line {line}: invalid {key} {found}: expected {expected}")]
    Value { line: usize, key: &'static str, found: String, expected: &'static str },
    #[error("line {line}: {cell:?} may be a list of times, or a time and another value")]
    Several { line: usize, cell: String },
}

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error("{0}; --skip-bad-rows leaves such rows out")]
    BadRow(#[from] BadRow),
    #[error("every row is bad; the first: {0}")]
    OnlyBadRows(BadRow),
    #[error(
        "line {line} has a zero byte, so it is not plain text: expected UTF-8, or UTF-16 with a \
         byte-order mark, perhaps in gzip; save a workbook as CSV, and unpack an archive into --trace -"
    )]
    NotText { line: usize },
    #[error(
        "this JSON has another shape: expected JSON lines, one object on each, or one array of objects; jq can take either out of it"
    )]
    JsonDocument,
    #[error("line {line}: the JSON array is not closed: expected a whole file")]
    OpenArray { line: usize },
    #[error("line {line}: text follows the JSON array: expected nothing, or another array")]
    AfterArray { line: usize },
    #[error("{0}")]
    NoMatch(String),
    #[error("no line matches --pattern")]
    UnmatchedPattern,
    #[error("--time-unit and --time-resolution need a group named time in --pattern")]
    NoTimeGroup,
    #[error("{0}; {1}")]
    WithRemedy(Box<Self>, &'static str),
    #[error("no sizes: expected at least one row of data")]
    Empty,
    #[error("the recording ends before its first job: expected at least one, so record for longer")]
    EmptyRecording,
    #[error(
        "line {line}: the recording is of version {version}: expected version {known}; a later version needs a later release"
    )]
    RecordingVersion { line: usize, version: String, known: u32 },
    #[error("this is a recording, which has {has}: leave out {flag}")]
    NotForRecording { flag: &'static str, has: &'static str },
    #[error("line {line} is too long: expected at most {most} bytes in a row")]
    LongLine { line: usize, most: usize },
    #[error("too many lines: expected at most {most}, so take a part of the file")]
    ManyLines { most: usize },
    #[error("line {line} is nested too deeply: expected at most {most} levels")]
    DeepNesting { line: usize, most: usize },
    #[error(
        "line {line}: too many classes: expected at most {most} different values in --class-column, or in a recording"
    )]
    ManyClasses { line: usize, most: usize },
    #[error(
        "line {line}: a quote is not closed: expected another at the end of its cell; if quotes are plain text in this file, give --quote none"
    )]
    OpenQuote { line: usize },
    #[error(
        "lines {first} to {last} may be several jobs with stray quotes, or one job with a quoted \
         cell: say which with --quote none or --quote double"
    )]
    WhichQuote { first: usize, last: usize },
    #[error("no line has the key {wanted:?}: expected one such as {keys:?}")]
    NoSuchKey { wanted: String, keys: Vec<String> },
    #[error("choose the key of the sizes with --size-column; the first lines have {keys:?}")]
    WhichKey { keys: Vec<String> },
    #[error(
        "no column {wanted}: expected a name or a number from 1 to {width}; the first row is {first_row:?}"
    )]
    NoSuchColumn { wanted: String, width: usize, first_row: Vec<String> },
    #[error("{problem}: choose one with {flag} NUMBER; the first row is {first_row:?}")]
    WhichColumn { problem: &'static str, flag: &'static str, first_row: Vec<String> },
    #[error(
        "line {line}: the commas in {text:?} may part columns or belong to numbers: say which with \
         --delimiter comma and --size-column, or with --delimiter {other}"
    )]
    WhichDelimiter { line: usize, text: String, other: &'static str },
    #[error(
        "line {line}: {cell:?} is not a size, but may be the header below a title: if so, name it \
         with --size-column; if not, --skip-bad-rows leaves it out"
    )]
    WhichHeader { line: usize, cell: String },
    #[error(
        "line {line}: {cell:?} is ambiguous, as its mark may set off decimals or thousands: \
         say which mark sets off decimals with --decimal-mark point or --decimal-mark comma"
    )]
    WhichMark { line: usize, cell: String },
    #[error(
        "line {line}: {cell:?} has another decimal mark than the rest of its column: \
         say which is right with --decimal-mark point or --decimal-mark comma"
    )]
    MixedMarks { line: usize, cell: String },
    #[error(
        "line {line}: size {cell:?} is not like those before it: expected a unit on all or on none"
    )]
    MixedUnits { line: usize, cell: String },
    #[error(
        "line {line}: invalid time {cell:?}: expected the form of those before it: all numbers, \
         all with a unit, or all ISO 8601, with an offset on all or on none"
    )]
    MixedTimes { line: usize, cell: String },
    #[error("line {line} is the total of the lines above: expected only jobs, so remove it")]
    Total { line: usize },
    #[error(
        "the sizes have no unit: say what 1 means with --unit 1ms, or set their mean with --scale-mean 250us"
    )]
    NoUnit,
    #[error("the sizes have units of their own: leave out --unit")]
    TwoUnits,
    #[error(
        "the arrival times have no unit: say what 1 means with --time-unit 1s, or set their rate with --load"
    )]
    NoTimeUnit,
    #[error("the arrival times have units of their own: leave out --time-unit")]
    TwoTimeUnits,
}

impl TraceError {
    /// Adds a remedy that the place of the refusal could not know of.
    pub(super) fn with_remedy(self, could_use_pattern: bool) -> Self {
        let remedy = match self {
            _ if self.to_string().contains(char::REPLACEMENT_CHARACTER) => NOT_UTF8,
            _ if !could_use_pattern => return self,
            Self::BadRow(_)
            | Self::OnlyBadRows(_)
            | Self::NoSuchKey { .. }
            | Self::WhichKey { .. }
            | Self::NoSuchColumn { .. }
            | Self::WhichColumn { .. }
            | Self::WhichDelimiter { .. }
            | Self::JsonDocument => TRY_PATTERN,
            _ => return self,
        };
        Self::WithRemedy(Box::new(self), remedy)
    }
}
