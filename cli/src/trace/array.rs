//! Cuts a JSON array into its elements as it streams, so that each can be read as a line.
//!
//! serde_json can stream an array too, but neither limits an element's size nor tells its line.

use std::io::{BufRead, Read};

use regex::Regex;

use super::{Limits, TraceError};

/// What starts a comment between elements.
const COMMENTS: &[u8] = b"#/;%";

/// Whether a file with this `start` is an array of objects, or of numbers. A bracket may also open a timestamp.
pub fn is_array(start: &str) -> bool {
    let array = Regex::new(r"^(\s*[#/;%].*\n)*\s*\[(\s*\{|[-+.,0-9eE\s]*\]?\s*$)");
    array.expect("the pattern is valid").is_match(start)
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
        input: &mut impl BufRead,
        bytes: &mut Vec<u8>,
        limits: Limits,
    ) -> Result<Option<usize>, TraceError> {
        let mut line = self.line_feeds + 1;
        for byte in input.bytes() {
            let byte = byte?;
            self.line_feeds += usize::from(byte == b'\n');
            if self.line_feeds > limits.lines {
                return Err(TraceError::ManyLines { most: limits.lines });
            }
            if bytes.is_empty() {
                line = self.line_feeds + 1;
                self.is_in_comment =
                    byte != b'\n' && (self.is_in_comment || COMMENTS.contains(&byte));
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
                1 if is_comma || self.nesting.level == 0 => return Ok(Some(line)),
                _ if bytes.len() == limits.row_bytes => {
                    return Err(TraceError::LongLine { line, most: limits.row_bytes });
                }
                // On one line, the byte that a message names counts from the element's start.
                _ => bytes.push(if byte == b'\n' { b' ' } else { byte }),
            }
        }
        if self.nesting.level == 0 { Ok(None) } else { Err(TraceError::OpenArray { line }) }
    }
}
