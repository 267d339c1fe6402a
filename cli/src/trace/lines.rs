//! Numbered lines of text, whatever ends them. Each element of a JSON array counts as a line.

use std::collections::VecDeque;
use std::io::BufRead;

use encoding_rs::WINDOWS_1252;

use super::array::Array;
use super::{Limits, TraceError};

/// The layout is found from this many lines that are not blank or comments.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 4 << 20;
/// What a spreadsheet writes for a failed formula, which is a bad cell and not a comment.
const FORMULA_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

#[derive(Clone, Debug, Default)]
pub struct Line {
    /// Counted from 1.
    pub number: usize,
    pub text: String,
    /// It was not UTF-8.
    pub is_windows_1252: bool,
}

impl Line {
    pub fn is_blank(&self) -> bool {
        self.text.trim_start().is_empty()
    }

    pub fn is_comment(&self) -> bool {
        let text = self.text.trim_start_matches(' ');
        let is_error = || FORMULA_ERRORS.iter().any(|error| text.starts_with(error));
        text.starts_with("// ") || (text.starts_with('#') && !is_error())
    }
}

type Predicate<'a> = Box<dyn FnMut(&Line) -> bool + 'a>;

pub struct Lines<'a> {
    input: Box<dyn BufRead + 'a>,
    limits: Limits,
    count: usize,
    bytes: Vec<u8>,
    is_after_return: bool,
    allows_zeros: bool,
    array: Option<Array>,
    keeps: Option<Predicate<'a>>,
    sampled: VecDeque<Line>,
    pub first_not_utf8: Option<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(input: Box<dyn BufRead + 'a>, limits: Limits) -> Self {
        let (bytes, sampled) = Default::default();
        Self {
            input,
            limits,
            count: 0,
            bytes,
            is_after_return: false,
            allows_zeros: false,
            array: None,
            keeps: None,
            sampled,
            first_not_utf8: None,
        }
    }

    /// A run of zero bytes then stays in its line as one, however long it is.
    pub fn allowing_zeros(self) -> Self {
        Self { allows_zeros: true, ..self }
    }

    pub fn of_array(self) -> Self {
        Self { array: Some(Array::default()), ..self }
    }

    /// Only the lines that pass are then read.
    pub fn keeping(self, keeps: impl FnMut(&Line) -> bool + 'a) -> Self {
        Self { keeps: Some(Box::new(keeps)), ..self }
    }

    pub fn most_row_bytes(&self) -> usize {
        self.limits.row_bytes
    }

    /// The first lines, which `read` will then give again.
    pub fn sample(&mut self) -> Result<Vec<Line>, TraceError> {
        let (mut sample, mut line) = (Vec::new(), Line::default());
        let (mut rows, mut bytes) = (0, 0);
        while rows < SAMPLE_LINES && bytes < SAMPLE_BYTES && self.read(&mut line)? {
            // Of the comments on top, only the last matters: it may be the header.
            if rows == 0 && line.is_comment() {
                sample.clear();
                bytes = 0;
            }
            rows += usize::from(!line.is_comment());
            bytes += size_of::<Line>() + line.text.len();
            sample.push(line.clone());
        }
        self.sampled = sample.clone().into();
        Ok(sample)
    }

    /// Puts the next line that is not blank in `line`, or returns false at the end.
    pub fn read(&mut self, line: &mut Line) -> Result<bool, TraceError> {
        if let Some(sampled) = self.sampled.pop_front() {
            *line = sampled;
            return Ok(true);
        }
        while let Some(number) = self.read_bytes()? {
            self.count += 1;
            if self.count > self.limits.lines {
                return Err(TraceError::ManyLines { most: self.limits.lines });
            }
            // Files joined end to end have a byte-order mark in the middle.
            let bytes = self.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.bytes);
            line.number = number;
            line.text.clear();
            let text = str::from_utf8(bytes);
            line.is_windows_1252 = text.is_err();
            match text {
                Ok(text) => line.text.push_str(text),
                Err(_) => {
                    self.first_not_utf8.get_or_insert(number);
                    line.text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
                }
            }
            if !line.is_blank() && self.keeps.as_mut().is_none_or(|keeps| keeps(line)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns the number of the line, unless the input has ended.
    fn read_bytes(&mut self) -> Result<Option<usize>, TraceError> {
        self.bytes.clear();
        if let Some(array) = &mut self.array {
            return array.read(&mut self.input, &mut self.bytes, self.limits);
        }
        let line = self.count + 1;
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok((!self.bytes.is_empty()).then_some(line));
            }
            if std::mem::take(&mut self.is_after_return) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            let length = end.unwrap_or(buffer.len());
            let ending = buffer.get(length).copied();
            self.bytes.extend_from_slice(&buffer[..length]);
            self.input.consume(length + usize::from(ending.is_some()));
            if self.bytes.len() > self.limits.row_bytes {
                return Err(TraceError::LongLine { line, most: self.limits.row_bytes });
            }
            match ending {
                Some(0) if self.allows_zeros && self.bytes.ends_with(&[0]) => {}
                Some(0) if self.allows_zeros => self.bytes.push(0),
                Some(0) => return Err(TraceError::NotText { line }),
                Some(ending) => {
                    self.is_after_return = ending == b'\r';
                    return Ok(Some(line));
                }
                None => {}
            }
        }
    }
}
