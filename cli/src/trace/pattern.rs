//! The cells of any line, by the named groups of a regular expression.

use std::str::FromStr;

use regex::Regex;

use super::Column;
use super::column::Picked;
use super::row::{Form, Row};

/// The value of `--pattern`. A search takes time in proportion to the length of the line.
#[derive(Clone, Debug)]
pub struct Pattern(Regex);

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pattern = Self(Regex::new(text).map_err(|error| error.to_string())?);
        let expected = r"expected a group named size, as in 'took (?<size>[\d.]+)'";
        if pattern.has("size") { Ok(pattern) } else { Err(expected.to_owned()) }
    }
}

impl Pattern {
    pub fn has(&self, group: &str) -> bool {
        self.0.capture_names().flatten().any(|name| name == group)
    }

    pub(super) fn columns(&self) -> Picked<Column> {
        let group = |name: &str| self.has(name).then(|| Column::Name(name.to_owned()));
        Picked { size: Column::Name("size".to_owned()), time: group("time"), class: group("class") }
    }

    /// It has no cells if `text` does not match.
    pub(super) fn row<'a>(&'a self, text: &'a str) -> Row<'a> {
        let (mut row, groups) = (Row::default(), self.0.captures(text));
        for name in self.0.capture_names().flatten() {
            if let Some(group) = groups.as_ref().and_then(|groups| groups.name(name)) {
                row.push(Some(name.into()), group.as_str().trim(), Form::Plain);
            }
        }
        row
    }
}
