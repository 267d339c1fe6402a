//! Which rows `--where` keeps, and what to say when it keeps none.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::printable::excerpt;
use super::{Column, Condition, TraceError};

/// As many of a column's values as a message shows.
const VALUES_SHOWN: usize = 12;

/// Whether a row is kept, given which of the `conditions` it meets by their places in that list.
/// Conditions on one column are alternatives, and every column must meet one.
pub fn is_kept(conditions: &[Condition], meets: impl Fn(usize) -> bool) -> bool {
    let meets_one_on = |column: &Column| {
        conditions.iter().enumerate().any(|(at, other)| meets(at) && other.column == *column)
    };
    conditions.iter().all(|condition| meets_one_on(&condition.column))
}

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

    /// `cells` gives the row's values for a condition, from its place in the list and its column.
    pub fn keeps<'c, I: Iterator<Item = Cow<'c, str>>>(
        &mut self,
        cells: impl Fn(usize, &'a Column) -> I,
    ) -> bool {
        if self.conditions.is_empty() {
            return true;
        }
        for (at, (condition, seen)) in self.conditions.iter().zip(&mut self.seen).enumerate() {
            seen.is_met_now = false;
            for cell in cells(at, &condition.column) {
                seen.is_met_now |= condition.matches(&cell);
                seen.was_met |= seen.is_met_now;
                if !seen.was_met && seen.other_values.len() < VALUES_SHOWN {
                    seen.other_values.insert(excerpt(&cell));
                }
            }
        }
        let is_kept = is_kept(self.conditions, |at| self.seen[at].is_met_now);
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
