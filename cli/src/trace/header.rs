//! Finds where a table starts: below any titles, with a header or without.

use super::column::Picked;
use super::layout::{Layout, SampleRow, is_value};
use super::printable::excerpt;
use super::{Column, Settings, TraceError};

/// Words that stand for a missing size, and so do not name a column.
const MISSING: [&str; 7] = ["na", "n/a", "null", "none", "nil", "error", "timeout"];

pub struct Start {
    /// How many rows above the table are left out.
    pub titles: usize,
    pub header: Option<Vec<String>>,
    pub first_data_line: usize,
    pub width: usize,
    pub places: Picked<usize>,
    pub condition_places: Vec<usize>,
}

/// Whether `cell` is a word, and not a size, good or bad.
fn is_heading(cell: &str) -> bool {
    cell.starts_with(|first: char| !first.is_ascii_digit() && !"+-.#".contains(first))
        && cell.parse::<f64>().is_err()
        && !MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

impl Start {
    pub fn find(layout: &Layout, settings: &Settings) -> Result<Self, TraceError> {
        let header = match named_header(layout, settings) {
            Some(place) => Some(place),
            None => unnamed_header(layout, settings)?.or_else(|| misfit_header(layout)),
        };
        // With no header below it, a row that may be a job is never taken for a title.
        let is_title = |row: &&SampleRow| !row.has_value && row.cells.width() != layout.width;
        let titles = header.unwrap_or_else(|| layout.rows.iter().take_while(is_title).count());
        let Some(first) = layout.rows.get(titles) else {
            // The first row was not finished, which reading it will report.
            let places = Picked { size: 0, time: None, class: None };
            let condition_places = vec![0; settings.columns.conditions.len()];
            let header = None;
            return Ok(Self {
                titles,
                header,
                first_data_line: 0,
                width: 1,
                places,
                condition_places,
            });
        };
        let names: Vec<String> = first.cells.iter().map(str::to_owned).collect();
        let is_below_something = header.is_some() || titles > 0;
        let last_above = is_below_something.then(|| header.unwrap_or_else(|| titles - 1));
        Ok(Self {
            titles,
            first_data_line: last_above.map_or(0, |place| layout.rows[place].last_line + 1),
            width: names.len(),
            places: settings.columns.find(&names)?,
            condition_places: settings.columns.find_conditions(&names)?,
            header: header.map(|_| names),
        })
    }
}

/// A title may use a column's name too, but the header comes later and is as wide as the data.
fn named_header(layout: &Layout, settings: &Settings) -> Option<usize> {
    let rows = &layout.rows;
    let named = |&place: &usize| rows[place].has_name(&settings.columns);
    let first = (0..rows.len()).find(named)?;
    let is_wide = |&place: &usize| rows[place].cells.width() == layout.width;
    let is_data = |place: &usize| rows[*place].has_value && is_wide(place);
    let above_data = (first + 1..rows.len()).take_while(|place| !is_data(place));
    let is_complete = |&place: &usize| {
        let names: Vec<String> = rows[place].cells.iter().map(str::to_owned).collect();
        settings.columns.find(&names).is_ok()
    };
    Some(above_data.filter(is_wide).filter(is_complete).last().unwrap_or(first))
}

fn unnamed_header(layout: &Layout, settings: &Settings) -> Result<Option<usize>, TraceError> {
    let Layout { rows, width, .. } = layout;
    let size = match settings.columns.size {
        Some(Column::Number(number)) if number <= *width => number - 1,
        _ => width.saturating_sub(1),
    };
    let is_wide = |row: &SampleRow| row.cells.width() == *width;
    let data = rows.iter().position(|row| is_wide(row) && is_value(&row.cells[size]));
    // A spreadsheet pads a title with empty cells, but an index column has no name either.
    let is_padded =
        |row: &SampleRow| *width > 1 && row.filled_cells() == 1 && !row.cells[0].is_empty();
    let could_be_header =
        |row: &SampleRow| is_wide(row) && !row.has_value && is_heading(&row.cells[size]);
    let mut candidates: Vec<usize> =
        (0..data.unwrap_or(rows.len())).filter(|&place| could_be_header(&rows[place])).collect();
    // The second of two candidates may be a bad job, so the first must look like a title to go.
    let looks_like_title = |place: usize| {
        let row = &rows[place];
        is_padded(row)
            || rows[place + 1].line > row.last_line + 1
            || (*width == 1 && row.cells[0].split_whitespace().count() > 2)
    };
    while candidates.len() > 1 && looks_like_title(candidates[0]) {
        candidates.remove(0);
    }
    match candidates[..] {
        [_, second, ..] if data == Some(second + 1) && *width == 1 && !settings.skip_bad_rows => {
            let cell = excerpt(&rows[second].cells[size]);
            Err(TraceError::WhichHeader { line: rows[second].line, cell })
        }
        _ => Ok(candidates.first().copied()),
    }
}

/// Several words right above data of another width. Taking them for a title would hide that
/// every row has had a cell split, as by the comma in `1,200`.
fn misfit_header(layout: &Layout) -> Option<usize> {
    let data = layout.rows.iter().position(|row| row.has_value)?;
    let place = data.checked_sub(1)?;
    let above = &layout.rows[place];
    let is_adjacent = layout.rows[data].line == above.last_line + 1;
    (is_adjacent && above.filled_cells() > 1 && above.cells.width() != layout.width)
        .then_some(place)
}
