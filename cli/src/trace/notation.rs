//! Which decimal mark a column uses. What could be a thousand times off is never guessed.

use super::TraceError;
use super::number::DecimalMark::{self, Comma, Point};
use super::number::{Number, split_unit};
use super::printable::excerpt;

#[derive(Clone, Copy, Debug)]
pub enum Notation {
    /// By `--decimal-mark`.
    Given(DecimalMark),
    /// By a cell that can be read in only one way.
    Shown(DecimalMark),
    /// Nothing has shown it yet, and `1.200` has a decimal point.
    Usual,
    /// Nothing has shown it yet, in a file with semicolons, where `1.200` is often 1200.
    Unknown,
}

impl Notation {
    /// Lets `1,25` in an early row settle a `1,200` above it.
    pub fn learn(&mut self, cell: &str) {
        if let Self::Usual | Self::Unknown = self {
            let (text, _) = split_unit(cell);
            match (Number::parse(text, Point), Number::parse(text, Comma)) {
                (Some(_), None) => *self = Self::Shown(Point),
                (None, Some(_)) => *self = Self::Shown(Comma),
                _ => {}
            }
        }
    }

    /// `None` if `text` is not a number.
    pub fn read<'a>(
        &mut self,
        text: &'a str,
        line: usize,
    ) -> Result<Option<Number<'a>>, TraceError> {
        if !text.bytes().any(|byte| matches!(byte, b'.' | b',')) {
            return Ok(Number::parse(text, Point));
        }
        self.learn(text);
        let mark = match *self {
            Self::Given(mark) => return Ok(Number::parse(text, mark)),
            Self::Shown(mark) => mark,
            Self::Usual | Self::Unknown => Point,
        };
        let number = Number::parse(text, mark);
        if number.is_some() && !text.contains(mark.letters().1) && !matches!(self, Self::Unknown) {
            *self = Self::Shown(mark);
            return Ok(number);
        }
        match (number, Number::parse(text, if mark == Point { Comma } else { Point })) {
            (Some(_), Some(_)) => Err(TraceError::WhichMark { line, cell: excerpt(text) }),
            (None, Some(_)) => Err(TraceError::MixedMarks { line, cell: excerpt(text) }),
            (number, None) => Ok(number),
        }
    }
}
