//! Finds a table's header, below any titles.

use super::layout::{Layout, SampleRow, is_value};
use super::printable::excerpt;
use super::{Column, Settings, TraceError};

/// Words that stand for a missing size, and so do not name a column.
const MISSING: [&str; 7] = ["na", "n/a", "null", "none", "nil", "error", "timeout"];

/// Its place among the rows, if there is one.
pub fn find(layout: &Layout, settings: &Settings) -> Result<Option<usize>, TraceError> {
    match named(layout, settings) {
        Some(place) => Ok(Some(place)),
        None => Ok(unnamed(layout, settings)?.or_else(|| misfit(layout))),
    }
}

/// Whether `cell` is a word, and not a size, good or bad.
fn is_heading(cell: &str) -> bool {
    cell.starts_with(|first: char| !first.is_ascii_digit() && !"+-.#".contains(first))
        && cell.parse::<f64>().is_err()
        && !MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// A title may use a column's name too, but the header comes later and is as wide as the data.
fn named(layout: &Layout, settings: &Settings) -> Option<usize> {
    let first = layout.rows.iter().position(|row| row.has_name(&settings.columns))?;
    let wide =
        layout.rows.iter().enumerate().skip(first + 1).filter(|(_, row)| layout.is_wide(row));
    let above_data = wide.take_while(|(_, row)| !row.has_value);
    let complete = above_data.filter(|(_, row)| settings.columns.find(&row.cells).is_ok());
    Some(complete.last().map_or(first, |(place, _)| place))
}

fn unnamed(layout: &Layout, settings: &Settings) -> Result<Option<usize>, TraceError> {
    let (rows, width) = (&layout.rows, layout.width);
    let size = match settings.columns.size {
        Some(Column::Number(number)) if number <= width => number - 1,
        _ => width.saturating_sub(1),
    };
    let data = rows.iter().position(|row| layout.is_wide(row) && is_value(&row.cells[size]));
    let could_be_header =
        |row: &SampleRow| layout.is_wide(row) && !row.has_value && is_heading(&row.cells[size]);
    let candidates: Vec<usize> =
        (0..data.unwrap_or(rows.len())).filter(|&place| could_be_header(&rows[place])).collect();
    let looks_like_title = |row: &SampleRow, next: &SampleRow| {
        // A spreadsheet pads a title with empty cells, but an index column has no name either.
        (width > 1 && row.filled_cells() == 1 && !row.cells[0].is_empty())
            || next.line > row.last_line + 1
            || (width == 1 && row.cells[0].split_whitespace().count() > 2)
    };
    // The second of two candidates may be a bad job, so the first must look like a title to go.
    let is_title = |pair: &&[usize]| looks_like_title(&rows[pair[0]], &rows[pair[0] + 1]);
    match candidates[candidates.windows(2).take_while(is_title).count()..] {
        [_, second, ..] if data == Some(second + 1) && width == 1 && !settings.skip_bad_rows => {
            let cell = excerpt(&rows[second].cells[size]);
            Err(TraceError::WhichHeader { line: rows[second].line, cell })
        }
        ref rest => Ok(rest.first().copied()),
    }
}

/// Several words right above data of another width. Taking them for a title would hide that
/// every row has had a cell split, as by the comma in `1,200`.
fn misfit(layout: &Layout) -> Option<usize> {
    let place = layout.rows.iter().position(|row| row.has_value)?.checked_sub(1)?;
    let above = &layout.rows[place];
    let is_adjacent = layout.rows[place + 1].line == above.last_line + 1;
    (is_adjacent && above.filled_cells() > 1 && !layout.is_wide(above)).then_some(place)
}
