//! Numbered lines of text, whatever ends them. Each element of a JSON array counts as a line.

use std::io::{self, BufRead, BufReader, Read};

use super::array::Array;
use super::number::is_number;
use super::{Limits, TraceError};

/// The layout is found from this many lines that are not blank or comments.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 4 << 20;
/// What a spreadsheet writes for a failed formula, which is a bad cell and not a comment.
const FORMULA_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
/// What a comment starts with. `--` needs a blank after it, since alone it is a missing value.
pub const COMMENT_MARKS: [char; 5] = ['#', ';', '%', '/', '-'];

#[derive(Clone, Debug)]
pub struct Line {
    /// Counted from 1.
    pub number: usize,
    pub text: String,
}

pub fn is_comment(text: &str) -> bool {
    let text = text.trim_matches(' ');
    match text.as_bytes() {
        [b'#', ..] => !FORMULA_ERRORS.iter().any(|error| text.starts_with(error)),
        [b'%', ..] | [b'/', b'/', ..] | [b'/', b'*', .., b'*', b'/'] | [b'-', b'-', b' ', ..] => {
            true
        }
        // A row between semicolons starts with one too, if its first cell is empty.
        [b';', ..] => {
            let rest = text.trim_start_matches(';');
            (rest.starts_with(' ') || !rest.contains(';'))
                && !rest.split(';').any(|cell| is_number(cell.trim()))
        }
        _ => false,
    }
}

/// The lines that are not blank.
pub struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    limits: Limits,
    count: usize,
    is_after_return: bool,
    /// A run of zero bytes then stays in its line as one, however long it is.
    pub allows_zeros: bool,
    pub array: Option<Array>,
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + 'a, limits: Limits) -> Self {
        let input = BufReader::new(Box::new(input) as _);
        Self { input, limits, count: 0, is_after_return: false, allows_zeros: false, array: None }
    }

    /// Takes the first lines.
    pub fn sample(&mut self, has_comments: bool) -> Result<Vec<Line>, TraceError> {
        let (mut sample, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < SAMPLE_LINES
            && bytes < SAMPLE_BYTES
            && let Some(line) = self.read()?
        {
            rows += usize::from(!(has_comments && is_comment(&line.text)));
            // Of the comments on top, only the last matters: it may be the header.
            if rows == 0 {
                (sample, bytes) = (Vec::new(), 0);
            }
            bytes += size_of::<Line>() + line.text.len();
            sample.push(line);
        }
        Ok(sample)
    }

    fn read(&mut self) -> Result<Option<Line>, TraceError> {
        loop {
            let mut bytes = Vec::new();
            let number = match &mut self.array {
                Some(array) => array.read(&mut self.input, &mut bytes, self.limits)?,
                None => self.read_bytes(&mut bytes)?,
            };
            let Some(number) = number else { return Ok(None) };
            self.count += 1;
            if self.count > self.limits.lines {
                return Err(TraceError::ManyLines { most: self.limits.lines });
            }
            let mut text = String::from_utf8(bytes).map_err(io::Error::other)?;
            // Files joined end to end have a byte-order mark in the middle.
            if text.starts_with('\u{feff}') {
                text.remove(0);
            }
            if !text.trim_start().is_empty() {
                return Ok(Some(Line { number, text }));
            }
        }
    }

    /// Returns the number of the line, unless the input has ended.
    fn read_bytes(&mut self, bytes: &mut Vec<u8>) -> Result<Option<usize>, TraceError> {
        let line = self.count + 1;
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok((!bytes.is_empty()).then_some(line));
            }
            if std::mem::take(&mut self.is_after_return) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            let (length, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            bytes.extend_from_slice(&buffer[..length]);
            self.input.consume(length + usize::from(ending.is_some()));
            if bytes.len() > self.limits.row_bytes {
                return Err(TraceError::LongLine { line, most: self.limits.row_bytes });
            }
            match ending {
                Some(0) if !self.allows_zeros => return Err(TraceError::NotText { line }),
                Some(0) if !bytes.ends_with(&[0]) => bytes.push(0),
                Some(0) | None => {}
                Some(ending) => {
                    self.is_after_return = ending == b'\r';
                    return Ok(Some(line));
                }
            }
        }
    }
}

impl Iterator for Lines<'_> {
    type Item = Result<Line, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
