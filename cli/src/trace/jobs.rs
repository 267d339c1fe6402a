//! Gathers jobs from rows of any format, and keeps count of what is left out.

use std::borrow::Cow;

use super::column::Picked;
use super::error::BadRow;
use super::filter::Filter;
use super::notation::Notation;
use super::sizes::SizeColumn;
use super::times::Times;
use super::{Classes, Settings, Trace, TraceError, response_time, rounding};

pub type Row<'a> = Picked<Cow<'a, str>>;

pub struct Jobs<'s> {
    settings: &'s Settings,
    /// Each row must pass it before it is added.
    pub filter: Filter<'s>,
    trace: Trace,
    /// How many, and the first.
    skipped: Option<(usize, BadRow)>,
    sum: f64,
    /// The line of the latest job, if that looks like the total that a spreadsheet adds.
    total: Option<usize>,
}

impl<'s> Jobs<'s> {
    /// `notation` holds unless a flag gives one.
    pub fn new(settings: &'s Settings, notation: Notation, size_name: &str) -> Self {
        let conditions = &settings.columns.conditions;
        let mut names = vec![size_name];
        names.extend(conditions.iter().map(|condition| condition.value.as_str()));
        let notation = settings.decimal_mark.map_or(notation, Notation::Given);
        let trace = Trace {
            sizes: SizeColumn::new(notation),
            times: settings.columns.time.as_ref().map(|_| Times::new(notation)),
            classes: settings.columns.class.as_ref().map(|_| Classes::default()),
            notes: Vec::from_iter(response_time::by_name(&names)),
            is_recording: false,
            recorded: None,
            cpu_time: Default::default(),
        };
        Self {
            settings,
            filter: Filter::new(conditions),
            trace,
            skipped: None,
            sum: 0.0,
            total: None,
        }
    }

    pub fn note(&mut self, text: String) {
        self.trace.notes.push(text);
    }

    /// Learns the decimal marks from a row that is yet to be added.
    pub fn preview(&mut self, row: &Row) {
        self.trace.sizes.notation.learn(&row.size);
        if let (Some(times), Some(cell)) = (&mut self.trace.times, &row.time) {
            times.notation.learn(cell);
        }
    }

    /// `labels` are the texts in which the row might call itself a total.
    pub fn add<'a>(
        &mut self,
        row: Result<Row, TraceError>,
        line: usize,
        labels: impl Iterator<Item = &'a str>,
    ) -> Result<(), TraceError> {
        match row.and_then(|row| self.push(&row, line, labels)) {
            Err(TraceError::BadRow(bad)) if self.settings.skip_bad_rows => {
                self.skipped.get_or_insert((0, bad)).0 += 1;
                Ok(())
            }
            result => result,
        }
    }

    fn push<'a>(
        &mut self,
        row: &Row,
        line: usize,
        labels: impl Iterator<Item = &'a str>,
    ) -> Result<(), TraceError> {
        let size = self.trace.sizes.parse(&row.size, line)?;
        let total = self.check_total(size, line, labels)?;
        let Trace { sizes, times, classes, .. } = &mut self.trace;
        let time = times.as_mut().zip(row.time.as_ref());
        let time = time.map(|(times, cell)| times.parse(cell, line)).transpose()?;
        // Nothing is kept until the last cell that can be bad, so the columns stay in step.
        if let (Some(classes), Some(cell)) = (classes, &row.class) {
            classes.push(cell, line)?;
        }
        if let Some(times) = times {
            times.values.extend(time);
        }
        sizes.values.push(size);
        self.sum += size;
        self.total = total;
        Ok(())
    }

    /// A plain label is refused anywhere. One such as `checksum` counts only in the last row.
    fn check_total<'a>(
        &self,
        size: f64,
        line: usize,
        labels: impl Iterator<Item = &'a str>,
    ) -> Result<Option<usize>, TraceError> {
        if size == 0.0 || (self.sum - size).abs() > 1e-3 * size {
            return Ok(None);
        }
        let mut total = None;
        for label in labels.map(str::to_lowercase) {
            let is_plain = ["total", "grand total", "sum"].contains(&label.trim_end_matches(':'));
            if is_plain && self.trace.sizes.values.len() > 1 {
                return Err(TraceError::Total { line });
            }
            total = total.or((label.contains("total") || label.contains("sum")).then_some(line));
        }
        Ok(total)
    }

    pub fn finish(mut self) -> Result<Trace, TraceError> {
        if let Some(line) = self.total {
            return Err(TraceError::Total { line });
        }
        let notes = &mut self.trace.notes;
        notes.extend(self.filter.finish()?);
        match (self.trace.sizes.values.len(), self.skipped.take()) {
            (0, None) => return Err(TraceError::Empty),
            (0, Some((_, first))) => return Err(TraceError::OnlyBadRows(first)),
            (_, None) => {}
            (kept, Some((count, first))) => {
                notes.push(format!("skipped {count} of {} rows; the first: {first}", kept + count));
            }
        }
        if let Some(times) = &mut self.trace.times {
            notes.extend(times.check_unit(self.settings.time_unit));
            notes.extend(rounding::spread(times, self.settings));
        }
        Ok(self.trace)
    }
}
