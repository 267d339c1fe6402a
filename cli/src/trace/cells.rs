//! Splits the lines of a table into cells.
//!
//! CSV libraries take the rest of the file into a cell whose quote is never closed, and know
//! neither runs of blanks nor padding before a quote. Here those must not lose or shift a row.

use super::lines::Line;
use super::row::{Form, Row};
use super::{LIMITS, TraceError};

/// The value of `--delimiter`. Where several fit a file, the first is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Delimiter {
    Tab,
    Semicolon,
    Comma,
    Pipe,
    None,
    Space,
}

/// The value of `--quote`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Quote {
    Double,
    None,
}

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub delimiter: Delimiter,
    pub quote: Option<Quote>,
}

/// How long the quoted text at the start of `text` is, with its quotes, if they are closed.
fn quoted_length(text: &str) -> Option<usize> {
    let mut end = 0;
    while text[end..].starts_with('"') {
        end += text[end + 1..].find('"')? + 2;
    }
    Some(end)
}

impl Dialect {
    /// `None` if a quote is left open, or one from an earlier line closes in the middle of a cell.
    pub fn split(self, text: &str) -> Option<Row<'_>> {
        use Delimiter::{Comma, Pipe, Semicolon, Space, Tab};
        let is_delimiter = |byte| {
            matches!(
                (self.delimiter, byte),
                (Tab | Space, b'\t')
                    | (Semicolon, b';')
                    | (Comma, b',')
                    | (Pipe, b'|')
                    | (Space, b' ')
            )
        };
        let is_padding = |letter| letter == ' ' || (letter == '\t' && self.delimiter != Tab);
        let (mut row, mut rest) = (Row::default(), Some(text));
        while let Some(text) = rest.map(|text| text.trim_start_matches(is_padding))
            && !(text.is_empty() && self.delimiter == Space)
        {
            let quoted = if self.quote == Some(Quote::None) { 0 } else { quoted_length(text)? };
            let end = text[quoted..].bytes().position(is_delimiter).map(|at| quoted + at);
            match text[..end.unwrap_or(text.len())].trim() {
                cell if quoted > 0 && cell.len() == quoted => {
                    row.push(None, cell[1..quoted - 1].trim(), Form::Doubled);
                }
                cell if quoted > 0 && cell.contains('\n') => return None,
                // With its quotes kept, `"1"2` cannot pass for 12.
                cell => row.push(None, cell, Form::Plain),
            }
            rest = end.map(|end| &text[end + 1..]);
        }
        Some(row)
    }

    /// Adds lines from `rest` to `line` while a quote is open, and then returns them all, apart.
    pub fn join(
        self,
        line: &mut Line,
        rest: &mut impl Iterator<Item = Result<Line, TraceError>>,
    ) -> Result<Vec<Line>, TraceError> {
        if !line.text.contains('"') || self.split(&line.text).is_some() {
            return Ok(Vec::new());
        }
        let (mut parts, mut is_open) = (vec![line.clone()], true);
        while is_open
            && line.text.len() <= LIMITS.row_bytes
            && let Some(next) = rest.next().transpose()?
        {
            // To split the whole row again for each line would have a quadratic cost.
            is_open = self.split(&format!("\"{}", next.text)).is_none();
            line.text.extend(["\n", &next.text]);
            parts.push(next);
        }
        self.split(&line.text).map(|_| parts).ok_or(TraceError::OpenQuote { line: line.number })
    }
}
