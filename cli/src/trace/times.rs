//! Arrival times from a column.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use quantime_policies::parse_seconds;

use super::TraceError;

#[derive(Debug, Default, PartialEq)]
pub struct Times {
    /// Dates are in seconds from `first_date`, which keeps their fractions.
    values: Vec<f64>,
    form: Option<Form>,
    first_date: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    Number,
    WithUnit,
    Date,
}

/// A date with no offset is taken as UTC.
fn parse_date(cell: &str) -> Option<Timestamp> {
    cell.parse().ok().or_else(|| Offset::UTC.to_timestamp(cell.parse::<DateTime>().ok()?).ok())
}

impl Times {
    pub(super) fn push(&mut self, cell: &str, line: impl Fn() -> usize) -> Result<(), TraceError> {
        let number = cell.parse().ok().filter(|value: &f64| value.is_finite());
        let parsed = number
            .map(|value| (Form::Number, value))
            .or_else(|| Some((Form::WithUnit, parse_seconds(cell).ok()?)))
            .or_else(|| {
                let date = parse_date(cell)?;
                Some((
                    Form::Date,
                    date.duration_since(*self.first_date.get_or_insert(date)).as_secs_f64(),
                ))
            });
        let parsed = parsed.filter(|&(form, _)| *self.form.get_or_insert(form) == form);
        let (_, value) =
            parsed.ok_or_else(|| TraceError::BadTime { line: line(), cell: cell.to_owned() })?;
        self.values.push(value);
        Ok(())
    }

    /// Seconds from the earliest. `unit` is what 1 means. None is needed if they `will_be_scaled`.
    pub fn into_seconds(
        self,
        unit: Option<f64>,
        will_be_scaled: bool,
    ) -> Result<Vec<f64>, TraceError> {
        match (self.form == Some(Form::Number), unit) {
            (true, None) if !will_be_scaled => return Err(TraceError::NoTimeUnit),
            (false, Some(_)) => return Err(TraceError::TwoTimeUnits),
            _ => {}
        }
        let earliest = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        Ok(self.values.iter().map(|value| (value - earliest) * unit.unwrap_or(1.0)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(cells: [&str; 3], unit: Option<f64>) -> Result<Vec<f64>, TraceError> {
        let mut times = Times::default();
        cells.iter().try_for_each(|cell| times.push(cell, || 7))?;
        times.into_seconds(unit, false)
    }

    #[test]
    fn each_form_gives_seconds_from_the_earliest() {
        for (cells, unit) in [
            (["2500", "2000", "4000"], Some(1e-3)),
            (["1500ms", "1s", "3s"], None),
            (["2023-11-16 23:59:59.5000000", "2023-11-16 23:59:59", "2023-11-17T00:00:01"], None),
            (["2023-11-16T18:00:00.5Z", "2023-11-16T19:00:00+01:00", "2023-11-16T18:00:02Z"], None),
        ] {
            assert_eq!(seconds(cells, unit).unwrap(), [0.5, 0.0, 2.0], "{cells:?}");
        }
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for (cells, unit, expected) in [
            (["1", "2", "3"], None, "--time-unit"),
            (["1s", "2s", "3s"], Some(1.0), "leave out --time-unit"),
            (["1", "2s", "3"], Some(1.0), r#"line 7: invalid time "2s""#),
            (["01/02/2024", "1", "2"], None, "ISO 8601"),
        ] {
            assert!(seconds(cells, unit).unwrap_err().to_string().contains(expected), "{cells:?}");
        }
    }
}
