//! Rows from delimited text.

use super::cells::{Dialect, Quote};
use super::column::Picked;
use super::dates::time_width;
use super::layout::{Layout, SampleRow};
use super::lines::{Line, is_comment};
use super::number::is_number;
use super::row::Row;
use super::{Settings, TraceError, header};

pub struct Table {
    pub dialect: Dialect,
    pub header: Option<Vec<String>>,
    /// Where the table starts, if titles stand above it.
    pub below_titles: Option<usize>,
    first_data_line: usize,
    pub width: usize,
    pub places: Picked<usize>,
    /// Those of the columns that `--where` tests.
    pub tested: Vec<usize>,
    /// How many cells a time takes, since its date, time of day and zone may each have their own.
    pub time_width: usize,
    pub jobs_in_sample: usize,
}

impl Table {
    pub fn find(sample: &[Line], settings: &Settings) -> Result<Self, TraceError> {
        let layout = Layout::find(sample, settings)?;
        let header = header::find(&layout, settings)?;
        // With no header below it, a row that may be a job is never taken for a title.
        let is_title = |row: &&SampleRow| !row.has_value && !layout.is_wide(row);
        let titles = header.unwrap_or_else(|| layout.rows.iter().take_while(is_title).count());
        let Some(first) = layout.rows.get(titles) else {
            return Err(layout.open_quote.unwrap_or(TraceError::Empty));
        };
        let above = &layout.rows[..titles + usize::from(header.is_some())];
        let (width, places) = (first.cells.len(), settings.columns.find(&first.cells)?);
        let data = || layout.rows[above.len()..].iter().filter(|row| row.cells.len() == width);
        // Most rows decide, as a number in the next column may look like a zone by chance.
        let widths = data().filter_map(|row| {
            Some(time_width(row.cells[places.time?..].iter().map(String::as_str)))
        });
        let mut widths = Vec::from_iter(widths);
        widths.sort_unstable();
        Ok(Self {
            dialect: layout.dialect,
            header: header.map(|_| first.cells.clone()),
            below_titles: (titles > 0).then_some(first.line),
            first_data_line: above.last().map_or(0, |row| row.last_line + 1),
            width,
            places,
            tested: settings.columns.find_conditions(&first.cells)?,
            time_width: widths.get(widths.len() / 2).copied().unwrap_or(1),
            jobs_in_sample: data().filter(|row| is_number(&row.cells[places.size])).count(),
        })
    }

    /// Whether `line` would be a job if it stood alone, and its quotes were taken so.
    pub fn could_be_job(&self, line: &Line, quote: Option<Quote>) -> bool {
        let row = Dialect { quote, ..self.dialect }.split(&line.text).unwrap_or_default();
        row.0.len() == self.width && is_number(row.0[self.places.size].text)
    }

    /// Adds lines from `rest` to `line` while a quote is open.
    pub fn join(
        &self,
        line: &mut Line,
        rest: &mut impl Iterator<Item = Result<Line, TraceError>>,
    ) -> Result<(), TraceError> {
        let parts = self.dialect.join(line, rest)?;
        let is_job =
            |part: &&Line| !is_comment(&part.text) && self.could_be_job(part, Some(Quote::None));
        // Two stray quotes would make one row of all the jobs between them.
        if self.dialect.quote.is_none() && parts.iter().filter(is_job).count() > 1 {
            let last = parts[parts.len() - 1].number;
            return Err(TraceError::WhichQuote { first: line.number, last });
        }
        Ok(())
    }

    /// `None` above the data, for empty cells, and for the header, which joined files repeat.
    pub fn row<'a>(&self, line: &'a Line) -> Option<Row<'a>> {
        let row = self.dialect.split(&line.text).filter(|row| !row.is_blank())?;
        let is_header =
            self.header.iter().any(|names| row.values().eq(names.iter().map(|name| &**name)));
        (line.number >= self.first_data_line && !is_header).then_some(row)
    }
}
