//! Splits lines into cells.
//!
//! CSV libraries take the rest of the file into a cell whose quote is never closed, and know
//! neither runs of blanks nor padding before a quote. Here those must not lose or shift a row.

use std::ops::Index;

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

impl Delimiter {
    fn is(self, byte: u8) -> bool {
        matches!(
            (self, byte),
            (Self::Tab | Self::Space, b'\t')
                | (Self::Semicolon, b';')
                | (Self::Comma, b',')
                | (Self::Pipe, b'|')
                | (Self::Space, b' ')
        )
    }

    /// The text before the first delimiter, and the text after it if there is one.
    fn cut(self, text: &str) -> (&str, Option<&str>) {
        match text.bytes().position(|byte| self.is(byte)) {
            Some(at) => (&text[..at], Some(&text[at + 1..])),
            None => (text, None),
        }
    }

    fn skip_padding(self, text: &str) -> &str {
        text.trim_start_matches(|letter| letter == ' ' || (letter == '\t' && self != Self::Tab))
    }
}

/// The value of `--quote`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Quote {
    Double,
    None,
}

/// How a line left its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// Inside quotes, so the next line goes on with it.
    Open,
    /// A quote from an earlier line was closed in the middle of a cell.
    Broken,
}

/// The cells of a row. One buffer serves every row of a file.
#[derive(Debug)]
pub struct Cells {
    has_quotes: bool,
    text: String,
    ends: Vec<usize>,
}

impl Cells {
    pub fn new(quote: Option<Quote>) -> Self {
        Self { has_quotes: quote != Some(Quote::None), text: String::new(), ends: Vec::new() }
    }

    /// Begins a new row.
    pub fn split(&mut self, line: &str, delimiter: Delimiter) -> Ending {
        self.text.clear();
        self.ends.clear();
        self.extend(Some(line), delimiter)
    }

    /// Goes on with a row that was left [`Ending::Open`].
    pub fn resume(&mut self, line: &str, delimiter: Delimiter) -> Ending {
        self.text.push('\n');
        match self.unquote(line).map(|after| delimiter.cut(after)) {
            None => Ending::Open,
            Some((stray, _)) if !stray.trim().is_empty() => Ending::Broken,
            Some((_, rest)) => {
                self.ends.push(self.text.len());
                self.extend(rest, delimiter)
            }
        }
    }

    fn extend(&mut self, mut rest: Option<&str>, delimiter: Delimiter) -> Ending {
        while let Some(text) = rest {
            let mut text = delimiter.skip_padding(text);
            if text.is_empty() && delimiter == Delimiter::Space {
                break;
            }
            let quoted = if self.has_quotes { text.strip_prefix('"') } else { None };
            if let Some(quoted) = quoted {
                let Some(after) = self.unquote(quoted) else { return Ending::Open };
                text = after;
            }
            let (cell, after) = delimiter.cut(text);
            // With its quote kept, `"1"2` cannot pass for 12.
            if quoted.is_some() && !cell.trim().is_empty() {
                self.text.push('"');
            }
            self.text.push_str(cell);
            self.ends.push(self.text.len());
            rest = after;
        }
        Ending::Whole
    }

    /// Takes the text up to the closing quote, and returns what follows if there is one.
    fn unquote<'a>(&mut self, mut text: &'a str) -> Option<&'a str> {
        while let Some((inside, after)) = text.split_once('"') {
            self.text.push_str(inside);
            let Some(after_doubled) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            text = after_doubled;
        }
        self.text.push_str(text);
        None
    }

    pub fn width(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|place| &self[place])
    }

    pub fn is_blank(&self) -> bool {
        self.text.trim_start().is_empty()
    }
}

impl Index<usize> for Cells {
    type Output = str;

    fn index(&self, place: usize) -> &str {
        let start = place.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.text[start..self.ends[place]].trim()
    }
}
