//! Gathers the jobs of a log in any format, and keeps count of what is left out.

use std::borrow::Cow;

use super::column::Picked;
use super::filter::Filter;
use super::format::{Format, Syntax};
use super::lines::{Line, Lines, is_comment};
use super::notation::Notation;
use super::notes::{Count, Skipped};
use super::printable::excerpt;
use super::row::Row;
use super::sizes::SizeColumn;
use super::times::Times;
use super::{
    Classes, DecimalMark, Delimiter, Settings, Trace, TraceError, response_time, rounding,
};

struct Jobs<'s> {
    settings: &'s Settings,
    format: &'s Format<'s>,
    trace: Trace,
    sum: f64,
    /// The line of the latest job, if that looks like the total that a spreadsheet adds.
    total: Option<usize>,
    /// A log of text has other messages between its jobs.
    sizeless: Count,
    has_sizes: bool,
}

pub fn read(mut lines: Lines, settings: &Settings) -> Result<Trace, TraceError> {
    let sample = lines.sample(settings.pattern.is_none())?;
    let format = Format::find(&sample, settings)?;
    let mut jobs = Jobs::new(&format, settings);
    jobs.learn_marks(&sample);
    let mut filter = Filter::new(&settings.columns.conditions);
    let (mut skipped, mut commented) = (Skipped::default(), Count::default());
    let (mut lines, table) = (sample.into_iter().map(Ok).chain(lines), format.table());
    while let Some(mut line) = lines.next().transpose()? {
        if settings.pattern.is_none() && is_comment(&line.text) {
            // A job's first cell may start with a comment's mark.
            if table.is_some_and(|table| table.could_be_job(&line, settings.quote)) {
                commented.add(line.number);
            }
            continue;
        }
        // Titles are joined too, as a quote left open in one would hide rows from the layout.
        table.map_or(Ok(()), |table| table.join(&mut line, &mut lines))?;
        let number = line.number;
        let added = format.row(&mut line).and_then(|row| {
            row.filter(|row| filter.keeps(row, table)).map_or(Ok(()), |row| jobs.add(&row, number))
        });
        added.or_else(|error| skipped.add(error, settings.skip_bad_rows))?;
    }
    let mut trace = jobs.finish()?;
    trace.notes.extend(commented.note("left out comments that could be jobs"));
    trace.notes.extend(filter.finish()?);
    trace.notes.extend(skipped.finish(trace.sizes.values.len(), TraceError::Empty)?);
    if let Some(times) = &mut trace.times {
        trace.notes.extend(times.check_unit(settings.time_unit));
        trace.notes.extend(rounding::spread(times, settings));
    }
    Ok(trace)
}

impl<'s> Jobs<'s> {
    fn new(format: &'s Format, settings: &'s Settings) -> Self {
        let (table, Picked { size, time, class }) = (format.table(), &format.columns);
        let notation = match (settings.decimal_mark, table.map(|table| table.dialect.delimiter)) {
            (Some(mark), _) => Notation::Given(mark),
            (None, Some(Delimiter::Semicolon)) => Notation::Unknown,
            (None, _) => Notation::Usual,
        };
        let heading =
            table.and_then(|table| Some(table.header.as_ref()?[table.places.size].clone()));
        let size_name = heading.unwrap_or_else(|| size.to_string());
        let mut names = vec![size_name.as_str()];
        names.extend(settings.columns.conditions.iter().map(|condition| condition.value.as_str()));
        let title = table.and_then(|table| table.below_titles);
        let title = title.map(|line| format!("took what is above line {line} for a title"));
        let trace = Trace {
            sizes: SizeColumn::new(notation),
            times: time.as_ref().map(|_| Times::new(notation)),
            classes: class.as_ref().map(|_| Classes::default()),
            notes: response_time::by_name(&names).into_iter().chain(title).collect(),
            is_recording: false,
            recorded: None,
            cpu_time: Default::default(),
        };
        let sizeless = Count::default();
        Self { settings, format, trace, sum: 0.0, total: None, sizeless, has_sizes: false }
    }

    /// Lets an early row settle the decimal marks of those above it.
    fn learn_marks(&mut self, sample: &[Line]) {
        let mut filter = Filter::new(&self.settings.columns.conditions);
        for mut line in sample.iter().filter(|line| !is_comment(&line.text)).cloned() {
            if let Ok(Some(row)) = self.format.row(&mut line)
                && filter.keeps(&row, self.format.table())
                && let Ok(job) = self.format.job(&row, 0)
            {
                self.trace.sizes.notation.learn(&job.size);
                if let (Some(times), Some(cell)) = (&mut self.trace.times, &job.time) {
                    times.notation.learn(cell);
                }
            }
        }
    }

    fn add(&mut self, row: &Row, line: usize) -> Result<(), TraceError> {
        let is_text = matches!(self.format.syntax, Syntax::Pairs | Syntax::Pattern(_));
        if is_text && row.places(&self.format.columns.size).next().is_none() {
            self.sizeless.add(line);
            return Ok(());
        }
        self.has_sizes = true;
        let job = self.format.job(row, line)?;
        let size = self.trace.sizes.parse(&job.size, line)?;
        let labels = row.values().take_while(|_| self.format.table().is_some());
        let total = self.check_total(size, line, labels)?;
        let Trace { sizes, times, classes, .. } = &mut self.trace;
        let time = times.as_mut().zip(job.time).map(|(times, cell)| times.parse(&cell, line));
        let time = time.transpose()?;
        // Nothing is kept until the last cell that can be bad, so the columns stay in step.
        if let (Some(classes), Some(cell)) = (classes, &job.class) {
            classes.push(cell, line)?;
        }
        times.iter_mut().for_each(|times| times.values.extend(time));
        sizes.values.push(size);
        (self.sum, self.total) = (self.sum + size, total);
        Ok(())
    }

    /// A plain label is refused anywhere. One such as `checksum` counts only in the last row.
    fn check_total<'a>(
        &self,
        size: f64,
        line: usize,
        labels: impl Iterator<Item = Cow<'a, str>>,
    ) -> Result<Option<usize>, TraceError> {
        if size == 0.0 || (self.sum - size).abs() > 1e-3 * size {
            return Ok(None);
        }
        let mut total = None;
        for label in labels.map(|label| label.to_lowercase()) {
            let is_plain = ["total", "grand total", "sum"].contains(&label.trim_end_matches(':'));
            if is_plain && self.trace.sizes.values.len() > 1 {
                return Err(TraceError::Total { line });
            }
            total = total.or((label.contains("total") || label.contains("sum")).then_some(line));
        }
        Ok(total)
    }

    fn finish(self) -> Result<Trace, TraceError> {
        let Self { format, mut trace, .. } = self;
        let wanted = excerpt(&format.columns.size.to_string());
        let sizeless = self.sizeless.note(&format!("left out lines with no {wanted:?}"));
        if let Some(line) = self.total {
            return Err(TraceError::Total { line });
        } else if sizeless.is_some() && !self.has_sizes {
            return Err(match format.syntax {
                Syntax::Pattern(_) => TraceError::UnmatchedPattern,
                _ => TraceError::NoSuchKey { wanted, keys: format.keys.clone() },
            });
        }
        // Programs seldom write decimal commas, so `15,63` may well be two times.
        let has_commas = matches!(trace.sizes.notation, Notation::Shown(DecimalMark::Comma));
        let commas = "took the commas in sizes for decimal marks, and not for a list of times";
        let commas = (has_commas && format.table().is_none()).then(|| commas.to_owned());
        let sums = trace.sizes.sums.note("added up the sizes that are a list of times");
        trace.notes.extend([sizeless, commas, sums].into_iter().flatten());
        Ok(trace)
    }
}
