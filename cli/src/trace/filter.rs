//! Which rows `--where` keeps, and what to say when it keeps none.

use std::collections::BTreeSet;

use super::printable::excerpt;
use super::row::Row;
use super::table::Table;
use super::{Condition, TraceError};

/// As many of a column's values as a message shows.
const VALUES_SHOWN: usize = 12;

/// What the rows have shown about one condition.
#[derive(Clone, Debug, Default)]
struct Seen {
    is_met_now: bool,
    was_met: bool,
    other_values: BTreeSet<String>,
}

#[derive(Debug)]
pub struct Filter<'a> {
    conditions: &'a [Condition],
    seen: Vec<Seen>,
    rows: usize,
    kept: usize,
}

impl<'a> Filter<'a> {
    pub fn new(conditions: &'a [Condition]) -> Self {
        Self { conditions, seen: vec![Seen::default(); conditions.len()], rows: 0, kept: 0 }
    }

    /// `table` is the one that `row` is from, if any.
    pub fn keeps(&mut self, row: &Row, table: Option<&Table>) -> bool {
        if self.conditions.is_empty() {
            return true;
        }
        for (at, (condition, seen)) in self.conditions.iter().zip(&mut self.seen).enumerate() {
            seen.is_met_now = false;
            let places: Vec<usize> = match table {
                Some(table) if table.width == row.0.len() => vec![table.tested[at]],
                // In a row of another width the columns may have shifted, so any cell may match.
                Some(_) => (0..row.0.len()).collect(),
                None => row.places(&condition.column).collect(),
            };
            for cell in places.into_iter().map(|place| row.0[place].value()) {
                seen.is_met_now |= condition.matches(&cell);
                seen.was_met |= seen.is_met_now;
                if !seen.was_met && seen.other_values.len() < VALUES_SHOWN {
                    seen.other_values.insert(excerpt(&cell));
                }
            }
        }
        let is_kept = Condition::keep(self.conditions, |at| self.seen[at].is_met_now);
        self.rows += 1;
        self.kept += usize::from(is_kept);
        is_kept
    }

    /// The notes for the user, or a refusal if there were rows and none was kept.
    pub fn finish(self) -> Result<Vec<String>, TraceError> {
        let Self { conditions, seen, rows, kept } = self;
        if rows == 0 {
            return Ok(Vec::new());
        }
        let unmet = conditions.iter().zip(seen).filter(|(_, seen)| !seen.was_met);
        let mut notes = unmet.map(|(Condition { column, value }, Seen { other_values, .. })| {
            let cause = if other_values.is_empty() {
                "no row has that column".to_owned()
            } else {
                format!("that column has values such as {:?}", Vec::from_iter(other_values))
            };
            format!("no row matches --where {:?}: {cause}", format!("{column}={value}"))
        });
        if kept == 0 {
            let together = || "no row matches every --where, though each matches some".to_owned();
            return Err(TraceError::NoMatch(notes.next().unwrap_or_else(together)));
        }
        Ok(notes.chain([format!("--where kept {kept} of {rows} rows")]).collect())
    }
}
