//! The values of one row that names them itself, as a JSON object or a `key=value` line does.

use std::borrow::Cow;

use super::Column;
use super::column::is_same_name;
use super::error::BadRow;
use super::printable::excerpt;

/// Each value as it was written, with its key. A plain word in a line of text has no key.
#[derive(Debug, Default)]
pub struct Fields<'a>(Vec<(Option<Cow<'a, str>>, &'a str)>);

impl<'a> Fields<'a> {
    pub fn push(&mut self, key: Option<Cow<'a, str>>, value: &'a str) {
        self.0.push((key, value));
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|(key, _)| key.as_deref())
    }

    /// Where `column` is, counted from 0. A key may be there any number of times.
    pub fn places(&self, column: &Column) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(move |&place| match column {
            Column::Number(number) => place + 1 == *number,
            Column::Name(name) => {
                self.0[place].0.as_ref().is_some_and(|key| is_same_name(key, name))
            }
        })
    }

    /// The one place of `column`.
    pub fn place(&self, column: &Column, line: usize) -> Result<usize, BadRow> {
        let mut places = self.places(column);
        if let (Some(place), None) = (places.next(), places.next()) {
            return Ok(place);
        }
        let found = self.places(column).count();
        Err(BadRow::Key { line, key: excerpt(&column.to_string()), found })
    }

    pub fn is_quoted(&self, place: usize) -> bool {
        self.0[place].1.starts_with('"')
    }

    /// The value without its quotes. Loggers escape as JSON does; any other escape stays as text.
    pub fn value(&self, place: usize) -> Cow<'a, str> {
        let written = self.0[place].1;
        let Some(inside) = written.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
            return written.into();
        };
        match inside.contains('\\').then(|| serde_json::from_str::<String>(written)) {
            Some(Ok(text)) => text.trim().to_owned().into(),
            _ => inside.trim().into(),
        }
    }

    /// The plain words right after `place`, which may hold the rest of its value.
    pub fn words_after(&self, place: usize) -> impl Iterator<Item = &'a str> {
        self.0[place + 1..].iter().map_while(|(key, word)| key.is_none().then_some(*word))
    }
}
