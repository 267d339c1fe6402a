//! What was left out or assumed, which the user must be told.

use super::TraceError;
use super::error::BadRow;

/// The lines of one kind.
#[derive(Debug, Default)]
pub struct Count {
    count: usize,
    first: Option<usize>,
}

impl Count {
    pub fn add(&mut self, line: usize) {
        self.count += 1;
        self.first.get_or_insert(line);
    }

    pub fn note(&self, what: &str) -> Option<String> {
        Some(format!("{what}, {} in all; the first is line {}", self.count, self.first?))
    }
}

/// The rows that `--skip-bad-rows` left out.
#[derive(Debug, Default)]
pub struct Skipped(Option<(usize, BadRow)>);

impl Skipped {
    /// Passes `error` on, unless it spoils only a row and those may be skipped.
    pub fn add(&mut self, error: TraceError, may_skip: bool) -> Result<(), TraceError> {
        match error {
            TraceError::BadRow(bad) if may_skip => self.0.get_or_insert((0, bad)).0 += 1,
            error => return Err(error),
        }
        Ok(())
    }

    /// A note, or a refusal if no rows were `kept`. That is `empty` unless some were bad.
    pub fn finish(self, kept: usize, empty: TraceError) -> Result<Option<String>, TraceError> {
        if kept == 0 {
            return Err(self.0.map_or(empty, |(_, first)| TraceError::OnlyBadRows(first)));
        }
        let note = |(count, first)| {
            format!("skipped {count} of {} rows; the first: {first}", kept + count)
        };
        Ok(self.0.map(note))
    }
}
