//! Finds the delimiter of a table from its first lines.

use std::collections::BTreeMap;

use clap::ValueEnum;

use super::cells::{Cells, Delimiter, Ending};
use super::column::is_same_name;
use super::dates::is_date;
use super::filter::is_kept;
use super::lines::Line;
use super::number::is_number;
use super::printable::excerpt;
use super::{Column, Columns, Settings, TraceError};

/// A row of the sample.
#[derive(Debug)]
pub struct SampleRow {
    pub line: usize,
    pub last_line: usize,
    pub cells: Cells,
    pub has_value: bool,
}

impl SampleRow {
    pub fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn has_name(&self, columns: &Columns) -> bool {
        columns.names().any(|name| self.cells.iter().any(|cell| is_same_name(cell, name)))
    }

    /// Whether `--where` may keep it, wherever its columns turn out to be.
    fn may_be_kept(&self, columns: &Columns) -> bool {
        let conditions = &columns.conditions;
        is_kept(conditions, |at| self.cells.iter().any(|cell| conditions[at].matches(cell)))
    }
}

/// The sample as one delimiter splits it.
pub struct Layout {
    pub delimiter: Delimiter,
    pub rows: Vec<SampleRow>,
    /// The most common among rows with a value.
    pub width: usize,
    /// How many such rows have that width.
    support: usize,
}

pub fn is_value(cell: &str) -> bool {
    cell.contains(|letter: char| letter.is_ascii_digit()) && (is_number(cell) || is_date(cell))
}

fn split(sample: &[Line], delimiter: Delimiter, settings: &Settings) -> Vec<SampleRow> {
    let (mut rows, mut lines) = (Vec::new(), sample.iter());
    while let Some(first) = lines.find(|line| !line.is_comment()) {
        let (mut cells, mut last_line) = (Cells::new(settings.quote), first.number);
        let mut ending = cells.split(&first.text, delimiter);
        while ending == Ending::Open
            && let Some(line) = lines.next()
        {
            ending = cells.resume(&line.text, delimiter);
            last_line = line.number;
        }
        if ending == Ending::Whole && !cells.is_blank() {
            let has_value = cells.iter().any(is_value);
            rows.push(SampleRow { line: first.number, last_line, cells, has_value });
        }
    }
    rows
}

/// The row of names that tools such as NumPy write as a comment, or whose first name is `#`.
fn commented_header(sample: &[Line], layout: &Layout, settings: &Settings) -> Option<SampleRow> {
    let line = sample.first().filter(|line| line.is_comment())?;
    [line.text.trim_start_matches([' ', '#']), &line.text].into_iter().find_map(|text| {
        let mut cells = Cells::new(settings.quote);
        let fits =
            cells.split(text, layout.delimiter) == Ending::Whole && cells.width() == layout.width;
        fits.then_some(SampleRow {
            line: line.number,
            last_line: line.number,
            cells,
            has_value: false,
        })
    })
}

impl Layout {
    fn new(sample: &[Line], delimiter: Delimiter, settings: &Settings) -> Self {
        let columns = &settings.columns;
        let mut rows = split(sample, delimiter, settings);
        // Other kinds of rows may have another width, and another decimal mark.
        if rows.iter().any(|row| row.has_value && row.may_be_kept(columns)) {
            rows.retain(|row| !row.has_value || row.may_be_kept(columns) || row.has_name(columns));
        }
        let mut counts = BTreeMap::new();
        for row in rows.iter().filter(|row| row.has_value) {
            *counts.entry(row.cells.width()).or_insert(0) += 1;
        }
        // Of widths that are as common, the first row's is the one to hold the others to.
        let widths = rows.iter().rev().map(|row| row.cells.width());
        let support = |width: &usize| counts.get(width).copied().unwrap_or(0);
        let width = widths.max_by_key(support).unwrap_or(0);
        let mut layout = Self { delimiter, width, support: support(&width), rows };
        if !layout.rows.iter().any(|row| row.has_name(columns))
            && let Some(header) = commented_header(sample, &layout, settings)
            && header.has_name(columns)
        {
            layout.rows.insert(0, header);
        }
        layout
    }

    /// Whether a row of words, as wide as the data, comes just before it.
    fn has_header(&self) -> bool {
        let is_wide = |row: &SampleRow| row.cells.width() == self.width;
        let above = self.rows.iter().take_while(|row| !(row.has_value && is_wide(row)));
        above.last().is_some_and(is_wide)
    }

    pub fn find(sample: &[Line], settings: &Settings) -> Result<Self, TraceError> {
        let columns = &settings.columns;
        if let Some(delimiter) = settings.delimiter {
            return Ok(Self::new(sample, delimiter, settings));
        }
        let all = Delimiter::value_variants().iter();
        let mut layouts: Vec<Self> = all.map(|&each| Self::new(sample, each, settings)).collect();
        narrow(&mut layouts, |layout| layout.width > 1 || layout.delimiter == Delimiter::None);
        narrow(&mut layouts, |layout| layout.rows.iter().any(|row| row.has_name(columns)));
        narrow(&mut layouts, |layout| {
            columns.conditions.is_empty() || layout.rows.iter().any(|row| row.may_be_kept(columns))
        });
        let best = layouts.iter().map(|layout| layout.support).max().unwrap_or(0);
        narrow(&mut layouts, |layout| 2 * layout.support > best);
        narrow(&mut layouts, |layout| layout.width >= columns.least_width());
        let could_be_commas = layouts.iter().any(|layout| layout.delimiter == Delimiter::Comma);
        narrow(&mut layouts, Self::has_header);
        if columns.size.is_none() && settings.decimal_mark.is_some() {
            narrow(&mut layouts, |layout| layout.delimiter == Delimiter::None);
        }
        let chosen = layouts.remove(0);
        if could_be_commas && let Some(other) = chosen.rival(&layouts, columns) {
            let has_comma = |line: &&Line| !line.is_comment() && line.text.contains(',');
            let line = sample.iter().find(has_comma).unwrap_or(&sample[0]);
            return Err(TraceError::WhichDelimiter {
                line: line.number,
                text: excerpt(&line.text),
                other,
            });
        }
        Ok(chosen)
    }

    /// The `--delimiter` that would make the commas part of the numbers, if it is as likely.
    fn rival(&self, others: &[Self], columns: &Columns) -> Option<&'static str> {
        let values = |layout: &Self| {
            layout
                .rows
                .iter()
                .flat_map(|row| row.cells.iter())
                .filter(|cell| is_value(cell))
                .count()
        };
        let holds_commas_in_numbers = |layout: &&Self| {
            let mut cells = layout.rows.iter().flat_map(|row| row.cells.iter());
            cells.all(|cell| !cell.contains(',') || is_number(cell))
        };
        let other = |delimiter| others.iter().find(|layout| layout.delimiter == delimiter);
        match (self.delimiter, &columns.size) {
            (_, Some(Column::Name(_))) => None,
            // Its one heading may be the title of two columns.
            (Delimiter::None, Some(Column::Number(_))) => Some("none"),
            (Delimiter::Comma, None) if other(Delimiter::None).is_some() => Some("none"),
            (Delimiter::Comma, _) => other(Delimiter::Space)
                .filter(holds_commas_in_numbers)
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
