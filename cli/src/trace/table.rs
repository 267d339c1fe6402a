//! Rows from delimited text.

use std::borrow::Cow;

use super::cells::{Cells, Delimiter, Ending, Quote};
use super::dates::time_width;
use super::error::BadRow;
use super::filter::Filter;
use super::header::Start;
use super::jobs::{Jobs, Row};
use super::layout::{Layout, SampleRow};
use super::lines::{Line, Lines};
use super::notation::Notation;
use super::number::{is_number, with_unit};
use super::{Settings, TraceError};

pub struct Table<'a> {
    settings: &'a Settings,
    layout: Layout,
    start: Start,
    /// How many cells a time takes, since its date, time of day and zone may each have their own.
    time_width: usize,
}

impl<'a> Table<'a> {
    pub fn find(sample: &[Line], settings: &'a Settings) -> Result<Self, TraceError> {
        let layout = Layout::find(sample, settings)?;
        let start = Start::find(&layout, settings)?;
        let mut table = Self { settings, layout, start, time_width: 1 };
        if let Some(place) = table.start.places.time {
            // Most rows decide, as a number in the next column may look like a zone by chance.
            let width = |row: &SampleRow| time_width(row.cells.iter().skip(place));
            let mut widths: Vec<usize> = table.sample().map(width).collect();
            widths.sort_unstable();
            table.time_width = widths.get(widths.len() / 2).copied().unwrap_or(1);
        }
        Ok(table)
    }

    fn sample(&self) -> impl Iterator<Item = &SampleRow> {
        let Start { first_data_line, width, .. } = self.start;
        let rows = self.layout.rows.iter();
        rows.filter(move |row| row.line >= first_data_line && row.cells.width() == width)
    }

    pub fn jobs_in_sample(&self) -> usize {
        self.sample().filter(|row| self.is_job(&row.cells)).count()
    }

    fn is_job(&self, cells: &Cells) -> bool {
        self.pick(cells, 0).is_ok_and(|row| is_number(&row.size))
    }

    /// Whether `line` would be a job if it stood alone. `cells` say how to take its quotes.
    fn could_be_job(&self, line: &Line, cells: &mut Cells) -> bool {
        cells.split(&line.text, self.layout.delimiter) == Ending::Whole && self.is_job(cells)
    }

    fn pick<'c>(&self, cells: &'c Cells, line: usize) -> Result<Row<'c>, BadRow> {
        let Start { width, places, .. } = self.start;
        // A row of another width may have had a cell split, which would shift the sizes.
        if cells.width() != width {
            return Err(BadRow::Ragged { line, found: cells.width(), expected: width });
        }
        let has_blanks = self.layout.delimiter == Delimiter::Space;
        let cell = |place: usize| {
            let next = (has_blanks && place + 1 < width).then(|| &cells[place + 1]);
            with_unit(cells[place].into(), next)
        };
        let time = |place| match self.time_width {
            1 => cell(place),
            count => cells.iter().skip(place).take(count).collect::<Vec<_>>().join(" ").into(),
        };
        Ok(Row {
            size: cell(places.size),
            time: places.time.map(time),
            class: places.class.map(cell),
        })
    }

    /// In a row of another width the columns may have shifted, so any of its cells may match.
    fn keeps(&self, filter: &mut Filter, cells: &Cells) -> bool {
        filter.keeps(|at, _| {
            let place = self.start.condition_places[at];
            let is_whole = cells.width() == self.start.width;
            let places = if is_whole { place..place + 1 } else { 0..cells.width() };
            places.map(|place| Cow::from(&cells[place]))
        })
    }

    /// Files joined end to end repeat their header.
    fn is_header(&self, cells: &Cells) -> bool {
        self.start.header.as_ref().is_some_and(|header| cells.iter().eq(header))
    }

    /// Splits the row that starts at `line`, and reads on while a quote is open.
    fn split(
        &self,
        line: &mut Line,
        lines: &mut Lines,
        cells: &mut Cells,
    ) -> Result<(), TraceError> {
        let mut ending = cells.split(&line.text, self.layout.delimiter);
        if ending == Ending::Whole {
            return Ok(());
        }
        let (first, mut bytes) = (line.number, line.text.len());
        let mut unquoted = Cells::new(Some(Quote::None));
        let mut jobs = usize::from(self.could_be_job(line, &mut unquoted));
        while ending == Ending::Open && bytes <= lines.most_row_bytes() && lines.read(line)? {
            bytes += line.text.len();
            jobs += usize::from(!line.is_comment() && self.could_be_job(line, &mut unquoted));
            ending = cells.resume(&line.text, self.layout.delimiter);
        }
        if ending != Ending::Whole {
            Err(TraceError::OpenQuote { line: first })
        } else if jobs > 1 && self.settings.quote.is_none() {
            // Two stray quotes would make one row of all the jobs between them.
            Err(TraceError::WhichQuote { first, last: line.number })
        } else {
            Ok(())
        }
    }

    pub fn read(&self, lines: &mut Lines) -> Result<Jobs<'a>, TraceError> {
        let Self { settings, layout, start, .. } = self;
        let has_semicolons = layout.delimiter == Delimiter::Semicolon;
        let notation = if has_semicolons { Notation::Unknown } else { Notation::Usual };
        let size_name = start.header.as_ref().map_or("", |names| &names[start.places.size]);
        let mut jobs = Jobs::new(settings, notation, size_name);
        for row in self.sample().flat_map(|row| self.pick(&row.cells, row.line)) {
            jobs.preview(&row);
        }
        if let Some(first) = layout.rows.get(start.titles).filter(|_| start.titles > 0) {
            jobs.note(format!("took what is above line {} for a title", first.line));
        }

        let (mut line, mut cells) = (Line::default(), Cells::new(settings.quote));
        let mut commented_jobs = None;
        while lines.read(&mut line)? {
            let number = line.number;
            if line.is_comment() {
                // A job's first cell may start with `#`.
                if self.could_be_job(&line, &mut cells) {
                    commented_jobs.get_or_insert((0, number)).0 += 1;
                }
                continue;
            }
            // Titles are split too, as a quote left open in one would hide rows from the layout.
            self.split(&mut line, lines, &mut cells)?;
            let is_data = number >= start.first_data_line && !cells.is_blank();
            if is_data && !self.is_header(&cells) && self.keeps(&mut jobs.filter, &cells) {
                jobs.add(self.pick(&cells, number).map_err(Into::into), number, cells.iter())?;
            }
        }
        if let Some((count, first)) = commented_jobs {
            jobs.note(format!(
                "left out comments, of which {count} could be jobs; the first is line {first}"
            ));
        }
        Ok(jobs)
    }
}
