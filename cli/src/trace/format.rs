//! Which format a file has, and the job in one of its rows.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::column::{CELLS_SHOWN, Picked, is_same_name};
use super::dates::time_width;
use super::error::BadRow;
use super::filter::Filter;
use super::lines::{Line, is_comment};
use super::number::is_number;
use super::printable::excerpt;
use super::row::{Cell, Form, Row};
use super::table::Table;
use super::{
    Column, Columns, DecimalMark, Delimiter, Pattern, Settings, TraceError, json, pairs, words,
};

pub enum Syntax<'s> {
    Table(Table),
    Json,
    /// Lines of text with `key=value` pairs or a JSON object in them.
    Pairs,
    Pattern(&'s Pattern),
}

pub struct Format<'s> {
    pub syntax: Syntax<'s>,
    pub columns: Picked<Column>,
    /// Some of those that the first lines have.
    pub keys: Vec<String>,
    has_decimal_commas: bool,
}

/// Whether the columns are keys in lines of text. A table may have such text in its cells,
/// and a log's message may have a column's name in it, so the reading with more jobs is taken.
fn has_pairs(lines: &[Line], table: Option<&Table>, settings: &Settings) -> bool {
    if settings.delimiter.is_some_and(|delimiter| delimiter != Delimiter::Space) {
        return false;
    }
    let count = |passes: &dyn Fn(&str) -> bool| {
        lines.iter().filter(|line| pairs::row(line).keys().any(passes)).count()
    };
    let wanted = count(&|key| settings.columns.names().any(|name| is_same_name(name, key)));
    if let Some(table) = table.filter(|table| table.jobs_in_sample > 0) {
        return wanted > table.jobs_in_sample;
    }
    // The jobs may begin after the sample, or the name be mistyped. A header seldom has a digit.
    let is_by_number = settings.columns.names().next().is_none() && settings.columns.size.is_some();
    let is_log = !is_by_number
        && lines[0].text.contains(|letter: char| letter.is_ascii_digit() || letter == '=');
    wanted > 0 || (is_log && 2 * count(&|_| true) > lines.len())
}

/// The keys to read, from the first of the `objects` that has them all.
fn find_keys(objects: &[Row], settings: &Settings) -> Result<Picked<Column>, TraceError> {
    let mut refusal = None;
    for object in objects {
        let keys: Vec<String> = object.keys().map(str::to_owned).collect();
        match settings.columns.find(&keys) {
            Ok(places) => return places.try_map(|&at| Ok(Column::Name(keys[at].clone()))),
            Err(error @ TraceError::WhichColumn { .. }) => return Err(error),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    Err(refusal.unwrap_or(TraceError::Empty))
}

impl<'s> Format<'s> {
    pub fn find(sample: &[Line], settings: &'s Settings) -> Result<Self, TraceError> {
        let has_decimal_commas = settings.decimal_mark == Some(DecimalMark::Comma);
        let format = |syntax, columns, keys| Ok(Self { syntax, columns, keys, has_decimal_commas });
        if let Some(pattern) = &settings.pattern {
            return format(Syntax::Pattern(pattern), pattern.columns(), Vec::new());
        }
        let mut lines =
            Vec::from_iter(sample.iter().filter(|line| !is_comment(&line.text)).cloned());
        lines.iter_mut().for_each(pairs::undress);
        if lines.is_empty() {
            return Err(TraceError::Empty);
        }
        let is_json = settings.delimiter.is_none() && json::is_json(&lines)?;
        let mut rows: Vec<Row> = if is_json {
            // A line that cannot be split is reported when its turn comes.
            lines.iter().flat_map(|line| json::row(&line.text, line.number)).collect()
        } else {
            let table = Table::find(sample, settings);
            if !has_pairs(&lines, table.as_ref().ok(), settings) {
                let table = table?;
                let number = |at: &usize| Ok::<_, TraceError>(Column::Number(at + 1));
                let columns = table.places.try_map(number)?;
                return format(Syntax::Table(table), columns, Vec::new());
            }
            lines.iter().map(pairs::row).collect()
        };
        let keys = BTreeSet::from_iter(rows.iter().flat_map(Row::keys).map(excerpt));
        let keys = keys.into_iter().take(CELLS_SHOWN).collect();
        let mut filter = Filter::new(&settings.columns.conditions);
        rows.retain(|row| filter.keeps(row, None));
        let columns = match settings.columns.clone() {
            _ if is_json && !rows.is_empty() => find_keys(&rows, settings)?,
            Columns { size: Some(size), time, class, .. } => Picked { size, time, class },
            _ => return Err(TraceError::WhichKey { keys }),
        };
        format(if is_json { Syntax::Json } else { Syntax::Pairs }, columns, keys)
    }

    pub fn table(&self) -> Option<&Table> {
        if let Syntax::Table(table) = &self.syntax { Some(table) } else { None }
    }

    /// `None` for a line that is no row of data, such as a title.
    pub fn row<'a>(&'a self, line: &'a mut Line) -> Result<Option<Row<'a>>, TraceError> {
        match self.syntax {
            Syntax::Table(_) => {}
            Syntax::Pattern(_) => pairs::remove_colours(line),
            Syntax::Json | Syntax::Pairs => pairs::undress(line),
        }
        Ok(match &self.syntax {
            Syntax::Table(table) => table.row(line),
            Syntax::Json => Some(json::row(&line.text, line.number)?),
            Syntax::Pairs => Some(pairs::row(line)),
            Syntax::Pattern(pattern) => Some(pattern.row(&line.text)),
        })
    }

    pub fn job<'a>(&self, row: &Row<'a>, line: usize) -> Result<Picked<Cow<'a, str>>, BadRow> {
        let table = self.table();
        // A row of another width may have had a cell split, which would shift the sizes.
        if let Some(table) = table.filter(|table| table.width != row.0.len()) {
            return Err(BadRow::Ragged { line, found: row.0.len(), expected: table.width });
        }
        let cells = self.columns.try_map(|column| row.cells_from(column, line))?;
        let has_words = table.is_none_or(|table| table.dialect.delimiter == Delimiter::Space);
        let value = |cell: &Cell<'a>| match cell.form {
            // The flag is about strings: a JSON number has a point in every locale.
            Form::Json if self.has_decimal_commas && !cell.text.starts_with('"') => {
                cell.text.replace('.', ",").into()
            }
            _ => cell.value(),
        };
        let size = if has_words { words::spread_size(cells.size, line)? } else { None };
        let time = |cells: &[Cell<'a>]| {
            let parts = || cells.iter().map(Cell::value);
            let has_unit = has_words
                && is_number(&cells[0].value())
                && parts().nth(1).is_some_and(|word| words::is_unit(&word));
            match table.map_or_else(|| time_width(parts()), |table| table.time_width) {
                1 if !has_unit => value(&cells[0]),
                width => Vec::from_iter(parts().take(width.max(2))).join(" ").into(),
            }
        };
        Ok(Picked {
            size: size.map_or_else(|| value(&cells.size[0]), Cow::from),
            time: cells.time.map(time),
            class: cells.class.map(|cells| cells[0].value()),
        })
    }
}
