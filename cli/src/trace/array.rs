//! Cuts a JSON array into its elements as it streams, so that each can be read as a line.
//!
//! serde_json can stream an array too, but neither limits an element's size nor tells its line.

use std::io::BufRead;

use super::{Limits, TraceError};

/// Whether a file with this `start` is an array of objects, or of numbers.
pub fn is_array(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(start);
    let mut text = text.trim_start_matches('\u{feff}').trim_start();
    while text.starts_with(['#', '/']) {
        text = text.split_once('\n').map_or("", |(_, below)| below.trim_start());
    }
    let Some(inside) = text.strip_prefix('[') else { return false };
    // A bracket may also open a log's timestamp.
    let is_numeric = |letter: char| letter.is_ascii_digit() || "+-.eE, \t\r\n".contains(letter);
    let rest = inside.trim_start_matches(is_numeric).trim_end();
    inside.trim_start().starts_with('{') || rest.is_empty() || rest == "]"
}

/// How deep JSON is nested after the bytes so far.
#[derive(Debug, Default)]
pub struct Nesting {
    pub level: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    pub fn step(&mut self, byte: u8) {
        match (self.is_in_string, byte) {
            _ if self.is_escaped => self.is_escaped = false,
            (_, b'"') => self.is_in_string = !self.is_in_string,
            (true, b'\\') => self.is_escaped = true,
            (false, b'{' | b'[') => self.level += 1,
            (false, b'}' | b']') => self.level = self.level.saturating_sub(1),
            _ => {}
        }
    }
}

/// Arrays that follow one another are read as one. A comment may stand before any element.
#[derive(Debug, Default)]
pub struct Array {
    nesting: Nesting,
    line_feeds: usize,
    is_in_comment: bool,
}

impl Array {
    /// Adds the next element to `bytes`, and returns the line on which it starts.
    pub fn read(
        &mut self,
        input: &mut dyn BufRead,
        bytes: &mut Vec<u8>,
        limits: Limits,
    ) -> Result<Option<usize>, TraceError> {
        let mut line = self.line_feeds + 1;
        loop {
            let buffer = input.fill_buf()?;
            if buffer.is_empty() {
                let is_closed = self.nesting.level == 0;
                return if is_closed { Ok(None) } else { Err(TraceError::OpenArray { line }) };
            }
            for (at, &byte) in buffer.iter().enumerate() {
                self.line_feeds += usize::from(byte == b'\n');
                if self.line_feeds > limits.lines {
                    return Err(TraceError::ManyLines { most: limits.lines });
                }
                if bytes.is_empty() {
                    line = self.line_feeds + 1;
                    self.is_in_comment =
                        byte != b'\n' && (self.is_in_comment || b"#/".contains(&byte));
                    if self.is_in_comment || byte.is_ascii_whitespace() {
                        continue;
                    }
                }
                let level = self.nesting.level;
                self.nesting.step(byte);
                let is_comma = byte == b',' && !self.nesting.is_in_string;
                match level {
                    0 if b"[\xef\xbb\xbf".contains(&byte) => {}
                    0 => return Err(TraceError::AfterArray { line }),
                    1 if is_comma || self.nesting.level == 0 => {
                        input.consume(at + 1);
                        return Ok(Some(line));
                    }
                    _ if bytes.len() == limits.row_bytes => {
                        return Err(TraceError::LongLine { line, most: limits.row_bytes });
                    }
                    // On one line, the byte that a message names counts from the element's start.
                    _ => bytes.push(if byte == b'\n' { b' ' } else { byte }),
                }
            }
            let length = buffer.len();
            input.consume(length);
        }
    }
}
