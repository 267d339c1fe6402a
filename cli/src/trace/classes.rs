//! The class of each job, from a column.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::TraceError;
use super::error::{BadRow, NOT_UTF8};
use super::printable::{excerpt, printable};
use super::route::route;

/// As many as a workload can have.
const MOST_CLASSES: usize = 1_000;
pub(super) const MOST_NAME_BYTES: usize = 1_000;

#[derive(Debug, Default)]
pub struct Classes {
    /// Each name's number, in order of appearance.
    numbers: BTreeMap<String, u16>,
    of_jobs: Vec<u16>,
}

impl Classes {
    pub(super) fn push(&mut self, cell: &str, line: usize) -> Result<(), TraceError> {
        let cell = &*route(cell);
        if !(1..=MOST_NAME_BYTES).contains(&cell.len()) {
            return Err(BadRow::Class { line, cell: excerpt(cell), most: MOST_NAME_BYTES }.into());
        }
        self.push_shown(printable(cell), line)
    }

    /// Takes any text. With its backslashes doubled, no name spells out another's control character.
    pub(super) fn push_any(&mut self, name: &str, line: usize) -> Result<(), TraceError> {
        self.push_shown(printable(&name.replace('\\', r"\\")), line)
    }

    fn push_shown(&mut self, name: Cow<str>, line: usize) -> Result<(), TraceError> {
        let number = match self.numbers.get(name.as_ref()) {
            Some(&number) => number,
            None if self.numbers.len() == MOST_CLASSES => {
                return Err(TraceError::ManyClasses { line, most: MOST_CLASSES });
            }
            None => {
                let number = self.numbers.len() as u16;
                self.numbers.insert(name.into_owned(), number);
                number
            }
        };
        self.of_jobs.push(number);
        Ok(())
    }

    /// A warning if a name had bytes that are not UTF-8.
    pub(super) fn note(&self) -> Option<String> {
        let name = self.numbers.keys().find(|name| name.contains(char::REPLACEMENT_CHARACTER))?;
        Some(format!(
            "names that differ only at the � of {:?} are one class; {NOT_UTF8}",
            excerpt(name)
        ))
    }

    /// The names, and each job's place among them. A class's place is its priority, so they
    /// are sorted: the order of the rows must not matter.
    pub fn into_sorted(mut self) -> (Vec<String>, Vec<u16>) {
        let mut places = vec![0; self.numbers.len()];
        for (&number, place) in self.numbers.values().zip(0..) {
            places[usize::from(number)] = place;
        }
        self.of_jobs.iter_mut().for_each(|number| *number = places[usize::from(*number)]);
        (self.numbers.into_keys().collect(), self.of_jobs)
    }
}
