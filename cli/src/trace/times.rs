//! Arrival times from a column.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::TraceError;
use super::error::BadRow;
use super::notation::Notation;
use super::number::{Number, split_unit};
use super::printable::excerpt;

#[derive(Debug)]
pub struct Times {
    /// Counted from `origin`, as a float has too few digits for nanoseconds since 1970.
    pub(super) values: Vec<f64>,
    pub(super) notation: Notation,
    form: Option<Form>,
    origin: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    Number,
    WithUnit,
    LocalDate,
    DateWithOffset,
}

/// A date with no offset is taken as UTC.
fn parse_iso(cell: &str) -> Option<(Form, Timestamp)> {
    let local = || Offset::UTC.to_timestamp(cell.parse::<DateTime>().ok()?).ok();
    let with_offset = cell.parse().ok().map(|date| (Form::DateWithOffset, date));
    with_offset.or_else(|| Some((Form::LocalDate, local()?)))
}

/// Databases and loggers stray from ISO 8601 in a few ways that leave no doubt.
fn parse_date(cell: &str) -> Option<(Form, Timestamp)> {
    parse_iso(cell).or_else(|| {
        let cell = cell.replace(" UTC", "Z").replace(" +", "+").replace(" -", "-");
        parse_iso(&cell.replace('/', "-"))
    })
}

pub fn is_date(cell: &str) -> bool {
    cell.starts_with(|first: char| first.is_ascii_digit()) && parse_date(cell).is_some()
}

/// Its whole part and its fraction, if that keeps more digits than its value does.
fn split_exactly(number: &Number) -> Option<(i64, f64)> {
    let digits = &number.digits;
    let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
    let fraction = if fraction.len() > 1 { fraction.parse::<f64>().ok()? } else { 0.0 };
    let whole = whole.parse().ok().filter(|_| !digits.contains(['e', 'E']))?;
    Some((whole, fraction.copysign(number.value)))
}

impl Times {
    pub(super) fn new(notation: Notation) -> Self {
        Self { values: Vec::new(), notation, form: None, origin: None }
    }

    pub(super) fn of_seconds(values: Vec<f64>) -> Self {
        Self { values, form: Some(Form::WithUnit), ..Self::new(Notation::Usual) }
    }

    pub(super) fn parse(&mut self, cell: &str, line: usize) -> Result<f64, TraceError> {
        let (text, per_second) = split_unit(cell);
        let number = if text.contains(':') { None } else { self.notation.read(text, line)? };
        let (form, (whole, fraction)) = match (number, per_second) {
            (Some(number), Some(per_second)) => (Form::WithUnit, (0, number.value / per_second)),
            (Some(number), None) => {
                (Form::Number, split_exactly(&number).unwrap_or((0, number.value)))
            }
            (None, _) => {
                let bad = || BadRow::Time { line, cell: excerpt(cell) };
                let (form, date) = parse_date(cell).ok_or_else(bad)?;
                (form, (date.as_second(), f64::from(date.subsec_nanosecond()) / 1e9))
            }
        };
        // A bare 0 needs no unit.
        let is_formless = cell == "0" && self.form.is_none_or(|form| form == Form::WithUnit);
        let is_date_after_zero = matches!(form, Form::LocalDate | Form::DateWithOffset)
            && self.form.is_none()
            && self.origin.is_some();
        if is_date_after_zero || (!is_formless && *self.form.get_or_insert(form) != form) {
            return Err(TraceError::MixedTimes { line, cell: excerpt(cell) });
        }
        let origin = *self.origin.get_or_insert(whole);
        Ok((i128::from(whole) - i128::from(origin)) as f64 + fraction)
    }

    /// Seconds from the earliest. `unit` is what 1 means. None is needed if they `will_be_scaled`.
    pub fn into_seconds(
        mut self,
        unit: Option<f64>,
        will_be_scaled: bool,
    ) -> Result<Vec<f64>, TraceError> {
        match (self.form.is_none_or(|form| form == Form::Number), unit) {
            (true, None) if !will_be_scaled => return Err(TraceError::NoTimeUnit),
            (false, Some(_)) => return Err(TraceError::TwoTimeUnits),
            _ => {}
        }
        let earliest = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        self.values.iter_mut().for_each(|value| *value = (*value - earliest) * unit.unwrap_or(1.0));
        Ok(self.values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(cells: [&str; 3], unit: Option<f64>) -> Result<Vec<f64>, TraceError> {
        let mut times = Times::new(Notation::Usual);
        for cell in cells {
            let time = times.parse(cell, 7)?;
            times.values.push(time);
        }
        times.into_seconds(unit, false)
    }

    #[test]
    fn each_form_gives_seconds_from_the_earliest() {
        for (cells, unit) in [
            (["2500", "2000", "4000"], Some(1e-3)),
            (["1700000000500000001", "1700000000000000001", "1700000002000000001"], Some(1e-9)),
            (["1700000000,6", "1700000000,1", "1700000002,1"], Some(1.0)),
            (["500ms", "0", "2s"], None),
            (["2023/11/16 18:00:00,5 UTC", "2023-11-16 19:00:00 +0100", "20231116T180002Z"], None),
            (["1500ms", "1s", "3s"], None),
            (["2023-11-16 23:59:59.5000000", "2023-11-16 23:59:59", "2023-11-17T00:00:01"], None),
            (["2023-11-16T18:00:00.5Z", "2023-11-16T19:00:00+01:00", "2023-11-16T18:00:02Z"], None),
        ] {
            let nanos = seconds(cells, unit).unwrap().into_iter().map(|time| (time * 1e9).round());
            assert_eq!(nanos.collect::<Vec<_>>(), [5e8, 0.0, 2e9], "{cells:?}");
        }
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for (cells, unit, expected) in [
            (["1", "2", "3"], None, "--time-unit"),
            (["1s", "2s", "3s"], Some(1.0), "leave out --time-unit"),
            (["1", "2s", "3"], Some(1.0), r#"line 7: invalid time "2s""#),
            (
                ["2023-11-16T18:00Z", "2023-11-16T19:00", "2023-11-16T20:00Z"],
                None,
                "an offset on all",
            ),
            (["01/02/2024", "1", "2"], None, "ISO 8601"),
        ] {
            assert!(seconds(cells, unit).unwrap_err().to_string().contains(expected), "{cells:?}");
        }
    }
}
