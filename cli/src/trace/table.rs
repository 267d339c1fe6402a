//! Rows from delimited text.

use std::borrow::Cow;

use super::cells::{Cells, Delimiter, Ending};
use super::error::BadRow;
use super::header::Start;
use super::jobs::{Jobs, Row};
use super::layout::Layout;
use super::lines::{Line, Lines};
use super::notation::Notation;
use super::number::{is_number, is_unit};
use super::times::is_date;
use super::{Settings, TraceError};

struct Table {
    delimiter: Delimiter,
    start: Start,
}

impl Table {
    fn pick<'a>(&self, cells: &'a Cells, line: usize) -> Result<Row<'a>, BadRow> {
        // A row of another width may have had a cell split, which would shift the sizes.
        if cells.width() != self.start.width {
            return Err(BadRow::Ragged { line, found: cells.width(), expected: self.start.width });
        }
        self.start.places.try_map(|&place| Ok(self.cell(cells, place)))
    }

    /// Blanks also part a number from its unit, and a date from its time of day.
    fn cell<'a>(&self, cells: &'a Cells, place: usize) -> Cow<'a, str> {
        let cell = &cells[place];
        if self.delimiter == Delimiter::Space && place + 1 < cells.width() {
            let next = &cells[place + 1];
            if (is_unit(next) && is_number(cell))
                || (next.contains(':') && is_date(&format!("{cell} {next}")))
            {
                return format!("{cell} {next}").into();
            }
        }
        cell.into()
    }

    /// Files joined end to end repeat their header.
    fn is_header(&self, cells: &Cells) -> bool {
        self.start.header.as_ref().is_some_and(|header| cells.iter().eq(header))
    }

    /// Whether a comment may instead be a job whose first cell starts with `#`.
    fn could_be_job(&self, comment: &Line, cells: &mut Cells) -> bool {
        cells.split(&comment.text, self.delimiter) == Ending::Whole
            && self.pick(cells, comment.number).is_ok_and(|row| is_number(&row.size))
    }

    /// Splits the row that starts at `line`, and reads on while a quote is open.
    fn split(
        &self,
        line: &mut Line,
        lines: &mut Lines,
        cells: &mut Cells,
    ) -> Result<(), TraceError> {
        let (first, mut bytes) = (line.number, line.text.len());
        let mut ending = cells.split(&line.text, self.delimiter);
        while ending == Ending::Open && bytes <= lines.most_row_bytes() && lines.read(line)? {
            bytes += line.text.len();
            ending = cells.resume(&line.text, self.delimiter);
        }
        if ending == Ending::Whole { Ok(()) } else { Err(TraceError::OpenQuote { line: first }) }
    }
}

pub fn read(lines: &mut Lines, sample: &[Line], settings: &Settings) -> Result<Jobs, TraceError> {
    let layout = Layout::find(sample, settings)?;
    let table = Table { delimiter: layout.delimiter, start: Start::find(&layout, settings)? };
    let has_semicolons = table.delimiter == Delimiter::Semicolon;
    let mut jobs =
        Jobs::new(settings, if has_semicolons { Notation::Unknown } else { Notation::Usual });
    for row in layout.rows.iter().filter(|row| row.line >= table.start.first_data_line) {
        table.pick(&row.cells, row.line).iter().for_each(|row| jobs.preview(row));
    }
    if let Some(first) = layout.rows.get(table.start.titles).filter(|_| table.start.titles > 0) {
        jobs.note(format!("took what is above line {} for a title", first.line));
    }

    let (mut line, mut cells) = (Line::default(), Cells::default());
    let mut commented_jobs = None;
    while lines.read(&mut line)? {
        let number = line.number;
        if line.is_comment() {
            if table.could_be_job(&line, &mut cells) {
                commented_jobs.get_or_insert((0, number)).0 += 1;
            }
            continue;
        }
        // Titles are split too, as a quote left open in one would hide rows from the layout.
        table.split(&mut line, lines, &mut cells)?;
        if number >= table.start.first_data_line && !cells.is_blank() && !table.is_header(&cells) {
            jobs.add(table.pick(&cells, number), number, cells.iter())?;
        }
    }
    if let Some((count, first)) = commented_jobs {
        jobs.note(format!(
            "left out comments, of which {count} could be jobs; the first is line {first}"
        ));
    }
    Ok(jobs)
}
