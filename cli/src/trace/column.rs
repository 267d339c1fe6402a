//! Which columns are wanted, and where a row of names has them.

use std::fmt;
use std::str::FromStr;

use super::TraceError;
use super::printable::excerpt;
use super::route::route;

/// As many cells of the first row as a message shows.
pub const CELLS_SHOWN: usize = 40;

/// The value of `--size-column`, `--time-column` or `--class-column`.
#[derive(Clone, Debug)]
pub enum Column {
    /// Counted from 1.
    Number(usize),
    Name(String),
}

impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().parse::<isize>() {
            Ok(number) if number < 1 => Err("expected a name, or a number counted from 1"),
            Ok(number) => Ok(Self::Number(number.unsigned_abs())),
            Err(_) => Ok(Self::Name(text.trim().to_owned())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Name(name) => name.fmt(formatter),
        }
    }
}

impl PartialEq for Column {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(one), Self::Number(other)) => one == other,
            (Self::Name(one), Self::Name(other)) => is_same_name(one, other),
            _ => false,
        }
    }
}

/// The value of `--where`.
#[derive(Clone, Debug)]
pub struct Condition {
    pub(super) column: Column,
    pub(super) value: String,
}

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.split_once('=').filter(|(column, _)| !column.trim().is_empty());
        let (column, value) = parts.ok_or("expected COLUMN=VALUE, such as status=200")?;
        Ok(Self { column: column.parse()?, value: value.trim().to_owned() })
    }
}

impl Condition {
    /// Whether a row is kept, given which of the `conditions` it meets by their places in that list.
    /// Conditions on one column are alternatives, and every column must meet one.
    pub(super) fn keep(conditions: &[Self], meets: impl Fn(usize) -> bool) -> bool {
        let meets_one_on = |column: &Column| {
            conditions.iter().enumerate().any(|(at, other)| meets(at) && other.column == *column)
        };
        conditions.iter().all(|condition| meets_one_on(&condition.column))
    }

    /// A URL also matches the name that it has as a class.
    pub(super) fn matches(&self, cell: &str) -> bool {
        cell == self.value || (self.value.contains('/') && route(cell) == self.value)
    }
}

/// The columns that the flags ask for.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub size: Option<Column>,
    pub time: Option<Column>,
    pub class: Option<Column>,
    pub conditions: Vec<Condition>,
}

/// Something for each column that is read: its place, or its cell in one row.
#[derive(Clone, Copy, Debug)]
pub struct Picked<T> {
    pub size: T,
    pub time: Option<T>,
    pub class: Option<T>,
}

impl<T> Picked<T> {
    pub fn try_map<U, E>(&self, change: impl Fn(&T) -> Result<U, E>) -> Result<Picked<U>, E> {
        Ok(Picked {
            size: change(&self.size)?,
            time: self.time.as_ref().map(&change).transpose()?,
            class: self.class.as_ref().map(&change).transpose()?,
        })
    }
}

pub fn is_same_name(one: &str, other: &str) -> bool {
    let (one, other) = (one.trim(), other.trim());
    one.eq_ignore_ascii_case(other)
        || (!other.is_ascii() && one.to_lowercase() == other.to_lowercase())
}

impl Columns {
    fn given(&self) -> impl Iterator<Item = &Column> {
        let tested = self.conditions.iter().map(|condition| &condition.column);
        [&self.size, &self.time, &self.class].into_iter().flatten().chain(tested)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.given().filter_map(|column| match column {
            Column::Name(name) => Some(name.as_str()),
            Column::Number(_) => None,
        })
    }

    /// How many columns a table needs to have those given by number.
    pub(super) fn least_width(&self) -> usize {
        let width = |column: &Column| if let Column::Number(number) = column { *number } else { 1 };
        self.given().map(width).max().unwrap_or(1)
    }

    /// Their places in `first_row`, counted from 0.
    pub(super) fn find(&self, first_row: &[String]) -> Result<Picked<usize>, TraceError> {
        let optional = |column: &Option<Column>, flag| {
            column.as_ref().map(|column| find(first_row, Some(column), flag)).transpose()
        };
        Ok(Picked {
            size: find(first_row, self.size.as_ref(), "--size-column")?,
            time: optional(&self.time, "--time-column")?,
            class: optional(&self.class, "--class-column")?,
        })
    }

    /// The place in `first_row` of each condition's column.
    pub(super) fn find_conditions(&self, first_row: &[String]) -> Result<Vec<usize>, TraceError> {
        self.conditions.iter().map(|each| find(first_row, Some(&each.column), "--where")).collect()
    }
}

fn find(row: &[String], column: Option<&Column>, flag: &'static str) -> Result<usize, TraceError> {
    let first_row = || row.iter().take(CELLS_SHOWN).map(|cell| excerpt(cell)).collect();
    let missing =
        |wanted| TraceError::NoSuchColumn { wanted, width: row.len(), first_row: first_row() };
    let unclear = |problem| TraceError::WhichColumn { problem, flag, first_row: first_row() };
    match column {
        None if row.len() == 1 => Ok(0),
        None => Err(unclear("there are several columns")),
        Some(&Column::Number(number)) if number <= row.len() => Ok(number - 1),
        Some(Column::Number(number)) => Err(missing(number.to_string())),
        Some(Column::Name(name)) => {
            let mut matches = (0..row.len()).filter(|&place| is_same_name(&row[place], name));
            match (matches.next(), matches.next()) {
                (Some(place), None) => Ok(place),
                (Some(_), Some(_)) => Err(unclear("several columns have that name")),
                (None, _) => Err(missing(format!("{name:?}"))),
            }
        }
    }
}
