//! Job sizes, and perhaps arrival times, from columns of a delimited text file.

mod times;

use std::path::Path;
use std::str::FromStr;
use std::{fs, io};

use csv::StringRecord;
use quantime_model::ModelError;
use quantime_policies::parse_seconds;

use self::times::Times;

/// The value of `--size-column` or `--time-column`.
#[derive(Clone, Debug)]
pub enum Column {
    /// Counted from 1.
    Number(usize),
    Name(String),
}

impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().parse::<isize>() {
            Ok(number) if number < 1 => Err("expected a name, or a number counted from 1"),
            Ok(number) => Ok(Self::Number(number.unsigned_abs())),
            Err(_) => Ok(Self::Name(text.trim().to_owned())),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Csv(#[from] csv::Error),
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error("not plain text: expected an uncompressed CSV or TSV file in UTF-8")]
    NotText,
    #[error("no sizes: expected at least one row of data")]
    Empty,
    #[error("no column {wanted}: expected a name or a number from 1 to {}; the first row is {first_row:?}", first_row.len())]
    NoSuchColumn { wanted: String, first_row: Vec<String> },
    #[error("{problem}: choose one with {flag} NUMBER; the first row is {first_row:?}")]
    WhichColumn { problem: &'static str, flag: &'static str, first_row: Vec<String> },
    #[error("line {line} has {found} columns: expected {expected}, as in the first row")]
    Ragged { line: usize, found: usize, expected: usize },
    #[error(
        "line {line}: invalid size {cell:?}: expected a number that is not negative, such as 1.5 or 1.5ms"
    )]
    BadSize { line: usize, cell: String },
    #[error(
        "line {line}: size {cell:?} is not like those before it: expected a unit on all or on none"
    )]
    MixedUnits { line: usize, cell: String },
    #[error("line {line} is the total of the lines above: expected only jobs, so remove it")]
    Total { line: usize },
    #[error(
        "the sizes have no unit: say what 1 means with --unit 1ms, or set their mean with --scale-mean 250us"
    )]
    NoUnit,
    #[error("the sizes have units of their own: leave out --unit")]
    TwoUnits,
    #[error(
        "line {line}: invalid time {cell:?}: expected a number, a time such as 1.5s, or an ISO 8601 date and time, in one form throughout"
    )]
    BadTime { line: usize, cell: String },
    #[error(
        "the arrival times have no unit: say what 1 means with --time-unit 1s, or set their rate with --load"
    )]
    NoTimeUnit,
    #[error("the arrival times have units of their own: leave out --time-unit")]
    TwoTimeUnits,
}

#[derive(Debug, Default, PartialEq)]
pub struct Trace {
    values: Vec<f64>,
    /// Whether the cells had units, so that `values` are seconds.
    has_units: bool,
    pub times: Option<Times>,
}

impl Trace {
    /// `unit` is what 1 means. None is needed if the sizes `will_be_scaled`.
    pub fn into_seconds(
        mut self,
        unit: Option<f64>,
        will_be_scaled: bool,
    ) -> Result<Vec<f64>, TraceError> {
        match unit {
            Some(_) if self.has_units => return Err(TraceError::TwoUnits),
            Some(unit) => self.values.iter_mut().for_each(|value| *value *= unit),
            None if self.has_units || will_be_scaled => {}
            None => return Err(TraceError::NoUnit),
        }
        Ok(self.values)
    }

    fn push(&mut self, cell: &str, line: impl Fn() -> usize) -> Result<(), TraceError> {
        let plain = cell.parse::<f64>().ok().filter(|value| value.is_finite() && *value >= 0.0);
        let Some(value) = plain.or_else(|| parse_seconds(cell).ok()) else {
            return Err(TraceError::BadSize { line: line(), cell: cell.to_owned() });
        };
        if !self.values.is_empty() && self.has_units != plain.is_none() {
            return Err(TraceError::MixedUnits { line: line(), cell: cell.to_owned() });
        }
        self.has_units = plain.is_none();
        self.values.push(value);
        Ok(())
    }
}

pub fn read(
    path: &Path,
    column: Option<&Column>,
    time_column: Option<&Column>,
) -> Result<Trace, TraceError> {
    parse(&fs::read(path)?, column, time_column)
}

fn parse(
    bytes: &[u8],
    column: Option<&Column>,
    time_column: Option<&Column>,
) -> Result<Trace, TraceError> {
    if bytes.contains(&0) {
        return Err(TraceError::NotText);
    }
    // A stray byte in another column harms nothing, and in a size it is an error below.
    let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n").replace('\r', "\n");
    let text = text.trim_start_matches('\u{feff}');
    let mut rows = csv::ReaderBuilder::new()
        .delimiter(delimiter(text))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
        .into_records()
        .filter(|row| !row.as_ref().is_ok_and(|row| row.iter().all(str::is_empty)));

    let first = rows.next().ok_or(TraceError::Empty)??;
    let index = find_column(&first, column, "--size-column")?;
    let time_index =
        time_column.map(|_| find_column(&first, time_column, "--time-column")).transpose()?;
    let is_named =
        [column, time_column].iter().any(|column| matches!(column, Some(Column::Name(_))));
    let has_header = is_named || is_heading(&first[index]);
    let mut trace = Trace::default();
    let mut last = None;
    for row in (!has_header).then(|| Ok(first.clone())).into_iter().chain(rows) {
        let row = last.insert(row?);
        let line = || line_of(row, text);
        // A row of another width may have had a cell split, which would shift the sizes.
        if row.len() != first.len() {
            return Err(TraceError::Ragged {
                line: line(),
                found: row.len(),
                expected: first.len(),
            });
        }
        trace.push(&row[index], line)?;
        if let Some(index) = time_index {
            trace.times.get_or_insert_default().push(&row[index], line)?;
        }
    }
    if let Some(row) = last.filter(|row| is_total(row, &trace.values)) {
        return Err(TraceError::Total { line: line_of(&row, text) });
    }
    if trace.values.is_empty() { Err(TraceError::Empty) } else { Ok(trace) }
}

/// The first of tab, semicolon and comma that the first row has outside quotes.
fn delimiter(text: &str) -> u8 {
    let first_row = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let unquoted: String = first_row.split('"').step_by(2).collect();
    [b'\t', b';'].into_iter().find(|byte| unquoted.as_bytes().contains(byte)).unwrap_or(b',')
}

/// Whether `cell` is a word, and not a size, good or bad.
fn is_heading(cell: &str) -> bool {
    cell.starts_with(|first: char| !first.is_ascii_digit() && !"+-.".contains(first))
        && cell.parse::<f64>().is_err()
}

/// Whether `row`, which gave the last of `values`, is the total that a spreadsheet adds.
fn is_total(row: &StringRecord, values: &[f64]) -> bool {
    let Some((last, others)) = values.split_last() else { return false };
    let is_label =
        |cell: &str| ["total", "sum"].iter().any(|word| cell.to_lowercase().contains(word));
    row.iter().any(is_label) && (others.iter().sum::<f64>() - last).abs() <= 1e-3 * last
}

/// The csv crate gives the place where it began to look for the row, before any blank lines.
fn line_of(row: &StringRecord, text: &str) -> usize {
    row.position().map_or(0, |place| {
        let blank_lines =
            text.bytes().skip(place.byte() as usize).take_while(|&byte| byte == b'\n');
        place.line() as usize + blank_lines.count()
    })
}

fn find_column(
    first: &StringRecord,
    column: Option<&Column>,
    flag: &'static str,
) -> Result<usize, TraceError> {
    let first_row = || first.iter().map(str::to_owned).collect();
    let missing = |wanted: String| TraceError::NoSuchColumn { wanted, first_row: first_row() };
    let unclear =
        |problem: &'static str| TraceError::WhichColumn { problem, flag, first_row: first_row() };
    match column {
        None if first.len() == 1 => Ok(0),
        None => Err(unclear("there are several columns")),
        Some(&Column::Number(number)) if number <= first.len() => Ok(number - 1),
        Some(Column::Number(number)) => Err(missing(number.to_string())),
        Some(Column::Name(name)) => {
            let mut matches = (0..first.len())
                .filter(|&index| first[index].to_lowercase() == name.to_lowercase());
            match (matches.next(), matches.next()) {
                (Some(index), None) => Ok(index),
                (Some(_), Some(_)) => Err(unclear("several columns have that name")),
                (None, _) => Err(missing(format!("{name:?}"))),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8], column: &str) -> Result<Trace, TraceError> {
        parse(
            bytes,
            Some(column).filter(|text| !text.is_empty()).map(|text| text.parse().unwrap()).as_ref(),
            None,
        )
    }

    #[test]
    fn common_layouts_give_the_same_sizes() {
        for (bytes, column) in [
            (&b"3\n0\n1.5"[..], ""),
            (b"size\r3\r0\r1.5\r", ""),
            (b"job0\t3\njob1\t0\njob2\t1.5\n", "2"),
            (b"\xef\xbb\xbfSize,id\r\n3,a\r\n\r\n0,b\r\n,\r\n15e-1,c\r\n", "size"),
            (b"\n\"a;b\", size \n\"x,y\",\"3\"\ncaf\xe9,0\nz, 1.5\n", "2"),
            (b"id;size\na;3\nb;0\nc;1.5\n", "size"),
            (b"3s\n0ms\n1500 ms\n", "1"),
        ] {
            assert_eq!(
                read(bytes, column).unwrap().values,
                [3.0, 0.0, 1.5],
                "{}",
                bytes.escape_ascii()
            );
        }
    }

    #[test]
    fn a_refusal_names_the_line_the_value_and_what_is_allowed() {
        for (bytes, column, expected) in [
            (
                &b"size\r\n1\r\n\r\n-2\r\n"[..],
                "",
                r#"line 4: invalid size "-2": expected a number that is not"#,
            ),
            (b"1\nabc\n", "", r#"line 2: invalid size "abc""#),
            (b"NaN\n1\n", "", r#"line 1: invalid size "NaN""#),
            (b"-5\n1\n", "", r#"line 1: invalid size "-5""#),
            (b"a,\nb,1\n", "2", r#"line 1: invalid size """#),
            (b"a,1\nb,\n", "2", r#"line 2: invalid size """#),
            (b"id;size\na;1,5\n", "size", r#"line 2: invalid size "1,5""#),
            (b"id,size\na,1,200\n", "size", "line 2 has 3 columns: expected 2"),
            (b"1ms\n2\n", "", r#"line 2: size "2" is not like those before it"#),
            (
                b"id,size\na,1\n",
                "cost",
                r#"no column "cost": expected a name or a number from 1 to 2; the first row is ["id", "size"]"#,
            ),
            (b"a,1\nb,2\nTotal,3\n", "2", "line 3 is the total"),
            (b"a,1\n", "3", "no column 3"),
            (b"a,1\n", "", "choose one with --size-column"),
            (b"size,SIZE\n1,2\n", "size", "several columns have that name"),
            (b"size\n", "", "no sizes"),
            (b"", "", "no sizes"),
            (b"\xff\xfe1\0\n\0", "", "in UTF-8"),
        ] {
            let message = read(bytes, column).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn the_unit_is_given_exactly_once() {
        let mean = |bytes: &[u8], unit: Option<f64>| {
            read(bytes, "")?.into_seconds(unit, false).map(|sizes| (sizes[0] + sizes[1]) / 2.0)
        };
        assert_eq!(mean(b"1\n3\n", Some(0.5)).unwrap(), 1.0);
        assert_eq!(mean(b"1s\n3s\n", None).unwrap(), 2.0);
        assert!(matches!(mean(b"1\n3\n", None), Err(TraceError::NoUnit)));
        assert!(matches!(mean(b"1s\n3s\n", Some(0.5)), Err(TraceError::TwoUnits)));
    }
}
