//! The cells of one row, in whatever format it was written.

use std::borrow::Cow;

use super::Column;
use super::column::is_same_name;
use super::error::BadRow;
use super::printable::excerpt;

/// How a cell's text gives its value. Most cells are never looked at, so that is left until then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// It stood between a table's quotes, so its own are doubled.
    Doubled,
    Json,
    /// A word or value in a line of text, which may be in quotes or have a comma after it.
    Word,
}

#[derive(Debug)]
pub struct Cell<'a> {
    pub key: Option<Cow<'a, str>>,
    pub text: &'a str,
    pub form: Form,
}

impl<'a> Cell<'a> {
    pub fn value(&self) -> Cow<'a, str> {
        let text = match self.form {
            Form::Doubled if self.text.contains('"') => {
                return self.text.replace("\"\"", "\"").into();
            }
            Form::Plain | Form::Doubled => return self.text.into(),
            Form::Word if self.key.is_some() => self.text.trim_end_matches([',', ';']),
            Form::Word | Form::Json => self.text,
        };
        let Some(inside) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
            return text.into();
        };
        // Loggers escape as JSON does. Any other escape stays as text.
        match inside.contains('\\').then(|| serde_json::from_str::<String>(text)) {
            Some(Ok(text)) => text.trim().to_owned().into(),
            _ => inside.trim().into(),
        }
    }
}

#[derive(Debug)]
pub struct Row<'a>(pub Vec<Cell<'a>>);

impl Default for Row<'_> {
    /// Most rows then need no more room.
    fn default() -> Self {
        Self(Vec::with_capacity(16))
    }
}

impl<'a> Row<'a> {
    pub fn push(&mut self, key: Option<Cow<'a, str>>, text: &'a str, form: Form) {
        self.0.push(Cell { key, text, form });
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|cell| cell.key.as_deref())
    }

    pub fn values(&self) -> impl Iterator<Item = Cow<'a, str>> {
        self.0.iter().map(Cell::value)
    }

    pub fn is_blank(&self) -> bool {
        self.0.iter().all(|cell| cell.text.is_empty())
    }

    /// Where `column` is, counted from 0. A key may be there any number of times.
    pub fn places(&self, column: &Column) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(move |&place| match column {
            Column::Number(number) => place + 1 == *number,
            Column::Name(name) => self.0[place].key.iter().any(|key| is_same_name(key, name)),
        })
    }

    /// The one cell of `column`, and the cells with no key right after it.
    pub fn cells_from(&self, column: &Column, line: usize) -> Result<&[Cell<'a>], BadRow> {
        let mut places = self.places(column);
        let (Some(place), None) = (places.next(), places.next()) else {
            let found = self.places(column).count();
            return Err(BadRow::Key { line, key: excerpt(&column.to_string()), found });
        };
        let after = self.0[place + 1..].iter().take_while(|cell| cell.key.is_none()).count();
        Ok(&self.0[place..=place + after])
    }
}
