//! Finds the delimiter of a table from its first lines.

use std::collections::BTreeMap;

use clap::ValueEnum;

use super::cells::{Delimiter, Dialect};
use super::column::is_same_name;
use super::dates::is_date;
use super::lines::{COMMENT_MARKS, Line, is_comment};
use super::number::is_number;
use super::printable::excerpt;
use super::{Column, Columns, Condition, Settings, TraceError};

pub struct SampleRow {
    pub line: usize,
    pub last_line: usize,
    pub cells: Vec<String>,
    pub has_value: bool,
}

impl SampleRow {
    fn new(dialect: Dialect, text: &str, line: usize, last_line: usize) -> Option<Self> {
        let row = dialect.split(text).filter(|row| !row.is_blank())?;
        let cells = Vec::from_iter(row.values().map(String::from));
        Some(Self { line, last_line, has_value: cells.iter().any(|cell| is_value(cell)), cells })
    }

    pub fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn has_name(&self, columns: &Columns) -> bool {
        columns.names().any(|name| self.cells.iter().any(|cell| is_same_name(cell, name)))
    }

    /// Whether `--where` may keep it, wherever its columns turn out to be.
    fn may_be_kept(&self, Columns { conditions, .. }: &Columns) -> bool {
        Condition::keep(conditions, |at| self.cells.iter().any(|cell| conditions[at].matches(cell)))
    }
}

/// The sample as one delimiter splits it.
pub struct Layout {
    pub dialect: Dialect,
    pub rows: Vec<SampleRow>,
    /// The most common among rows with a value.
    pub width: usize,
    /// How many such rows have that width.
    support: usize,
    /// The refusal of the first row that could not be split.
    pub open_quote: Option<TraceError>,
}

pub fn is_value(cell: &str) -> bool {
    cell.contains(|letter: char| letter.is_ascii_digit()) && (is_number(cell) || is_date(cell))
}

impl Layout {
    fn new(sample: &[Line], delimiter: Delimiter, settings: &Settings) -> Self {
        let (columns, dialect) = (&settings.columns, Dialect { delimiter, quote: settings.quote });
        let (mut rows, mut open_quote, mut lines) = (Vec::new(), None, sample.iter().cloned());
        while let Some(mut line) = lines.find(|line| !is_comment(&line.text)) {
            match dialect.join(&mut line, &mut lines.by_ref().map(Ok)) {
                Ok(parts) => {
                    let last_line = parts.last().unwrap_or(&line).number;
                    rows.extend(SampleRow::new(dialect, &line.text, line.number, last_line));
                }
                Err(error) => _ = open_quote.get_or_insert(error),
            }
        }
        // Other kinds of rows may have another width, and another decimal mark.
        if rows.iter().any(|row| row.has_value && row.may_be_kept(columns)) {
            rows.retain(|row| !row.has_value || row.may_be_kept(columns) || row.has_name(columns));
        }
        let mut counts = BTreeMap::new();
        for row in rows.iter().filter(|row| row.has_value) {
            *counts.entry(row.cells.len()).or_insert(0) += 1;
        }
        // Of widths that are as common, the first row's is the one to hold the others to.
        let support = |width: &usize| counts.get(width).copied().unwrap_or(0);
        let width = rows.iter().rev().map(|row| row.cells.len()).max_by_key(support).unwrap_or(0);
        // Tools such as NumPy write the header as a comment, and a first name may be `#` or `%CPU`.
        let Line { number, text } = &sample[0];
        if is_comment(text) && !rows.iter().any(|row| row.has_name(columns)) {
            let header = [text.trim_start().trim_start_matches(COMMENT_MARKS), text]
                .into_iter()
                .filter_map(|text| SampleRow::new(dialect, text, *number, *number))
                .find(|row| row.cells.len() == width && row.has_name(columns));
            rows.splice(..0, header.map(|row| SampleRow { has_value: false, ..row }));
        }
        Self { dialect, width, support: support(&width), rows, open_quote }
    }

    pub fn is_wide(&self, row: &SampleRow) -> bool {
        row.cells.len() == self.width
    }

    fn is(&self, delimiter: Delimiter) -> bool {
        self.dialect.delimiter == delimiter
    }

    fn cells(&self) -> impl Iterator<Item = &String> {
        self.rows.iter().flat_map(|row| &row.cells)
    }

    /// Whether a row of words, as wide as the data, comes just before it.
    fn has_header(&self) -> bool {
        let above = self.rows.iter().take_while(|row| !(row.has_value && self.is_wide(row)));
        above.last().is_some_and(|row| self.is_wide(row))
    }

    /// `sample` is not empty.
    pub fn find(sample: &[Line], settings: &Settings) -> Result<Self, TraceError> {
        let columns = &settings.columns;
        if let Some(delimiter) = settings.delimiter {
            return Ok(Self::new(sample, delimiter, settings));
        }
        let all = Delimiter::value_variants().iter();
        let mut layouts: Vec<Self> = all.map(|&each| Self::new(sample, each, settings)).collect();
        narrow(&mut layouts, |layout| layout.width > 1 || layout.is(Delimiter::None));
        narrow(&mut layouts, |layout| layout.rows.iter().any(|row| row.has_name(columns)));
        narrow(&mut layouts, |layout| {
            columns.conditions.is_empty() || layout.rows.iter().any(|row| row.may_be_kept(columns))
        });
        let best = layouts.iter().map(|layout| layout.support).max().unwrap_or(0);
        narrow(&mut layouts, |layout| 2 * layout.support > best);
        narrow(&mut layouts, |layout| layout.width >= columns.least_width());
        let could_be_commas = layouts.iter().any(|layout| layout.is(Delimiter::Comma));
        narrow(&mut layouts, Self::has_header);
        if columns.size.is_none() && settings.decimal_mark.is_some() {
            narrow(&mut layouts, |layout| layout.is(Delimiter::None));
        }
        let chosen = layouts.remove(0);
        if could_be_commas && let Some(other) = chosen.rival(&layouts, columns) {
            let has_comma = |line: &&Line| !is_comment(&line.text) && line.text.contains(',');
            let Line { number, text } = sample.iter().find(has_comma).unwrap_or(&sample[0]);
            return Err(TraceError::WhichDelimiter { line: *number, text: excerpt(text), other });
        }
        Ok(chosen)
    }

    /// The `--delimiter` that would make the commas part of the numbers, if it is as likely.
    fn rival(&self, others: &[Self], columns: &Columns) -> Option<&'static str> {
        let values = |layout: &Self| layout.cells().filter(|cell| is_value(cell)).count();
        let other = |delimiter| others.iter().find(|layout| layout.is(delimiter));
        match (self.dialect.delimiter, &columns.size) {
            (_, Some(Column::Name(_))) => None,
            // Its one heading may be the title of two columns.
            (Delimiter::None, Some(Column::Number(_))) => Some("none"),
            (Delimiter::Comma, None) if other(Delimiter::None).is_some() => Some("none"),
            (Delimiter::Comma, _) => other(Delimiter::Space)
                .filter(|spaced| spaced.cells().all(|cell| !cell.contains(',') || is_number(cell)))
                .filter(|spaced| !self.has_header() && values(spaced) >= values(self))
                .map(|_| "space"),
            _ => None,
        }
    }
}

/// Keeps the layouts that pass, unless none does.
fn narrow(layouts: &mut Vec<Layout>, passes: impl Fn(&Layout) -> bool) {
    if layouts.iter().any(&passes) {
        layouts.retain(passes);
    }
}
