//! Arrival times from a column.

use super::TraceError;
use super::dates::{Date, parse_date};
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

/// How a column's values relate to the clock that they were read from.
pub struct Clock {
    /// How many of the column's units make a second.
    pub per_second: f64,
    /// How many of them the value 0 lies past midnight.
    pub past_midnight: f64,
    /// The times are dates or count from 1970, so a logger wrote them, and not a person.
    pub is_calendar: bool,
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
                let Date { timestamp, has_offset } = parse_date(cell).ok_or_else(bad)?;
                let form = if has_offset { Form::DateWithOffset } else { Form::LocalDate };
                (form, (timestamp.as_second(), f64::from(timestamp.subsec_nanosecond()) / 1e9))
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

    /// Whether the cells say their own unit, as dates do.
    pub fn has_unit(&self) -> bool {
        self.form.is_some_and(|form| form != Form::Number)
    }

    /// A warning if `unit` puts the times beyond any calendar, as 1s does with milliseconds.
    pub(super) fn check_unit(&self, unit: Option<f64>) -> Option<String> {
        let years = self.origin? as f64 * unit? / (365.0 * 86_400.0);
        (years > 10_000.0).then(|| {
            format!("with this --time-unit the times start at {years:.0} years; if they count from 1970, give a smaller one")
        })
    }

    /// `unit` is what 1 means. With none, the size of a count from 1970 gives its unit away.
    pub(super) fn clock(&self, unit: Option<f64>) -> Clock {
        let origin = self.origin.unwrap_or(0);
        let first = origin as f64 + self.values.first().copied().unwrap_or(0.0);
        let is_since_1970 = |per_second: &f64| (5e8..5e9).contains(&(first / per_second));
        let per_second = match unit {
            _ if self.has_unit() => 1.0,
            Some(unit) => 1.0 / unit,
            None => [1e3, 1e6, 1e9].into_iter().find(is_since_1970).unwrap_or(1.0),
        };
        let day = ((86_400.0 * per_second).round() as i64).max(1);
        let is_date = matches!(self.form, Some(Form::LocalDate | Form::DateWithOffset));
        Clock {
            per_second,
            past_midnight: origin.rem_euclid(day) as f64,
            is_calendar: is_date || is_since_1970(&per_second),
        }
    }

    /// Seconds from the earliest. `unit` is what 1 means. None is needed if they `will_be_scaled`.
    pub fn into_seconds(
        mut self,
        unit: Option<f64>,
        will_be_scaled: bool,
    ) -> Result<Vec<f64>, TraceError> {
        match (self.has_unit(), unit) {
            (false, None) if !will_be_scaled => return Err(TraceError::NoTimeUnit),
            (true, Some(_)) => return Err(TraceError::TwoTimeUnits),
            _ => {}
        }
        let earliest = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        self.values.iter_mut().for_each(|value| *value = (*value - earliest) * unit.unwrap_or(1.0));
        Ok(self.values)
    }
}
