//! Job sizes from a column.

use jiff::SignedDuration;

use super::TraceError;
use super::error::BadRow;
use super::notation::Notation;
use super::notes::Count;
use super::number::split_unit;
use super::printable::excerpt;
use super::words::{BETWEEN_TIMES, NO_TIME};

#[derive(Debug)]
pub struct SizeColumn {
    pub(super) values: Vec<f64>,
    pub(super) notation: Notation,
    pub(super) sums: Count,
    /// Whether the cells have units, so that `values` are seconds. A bare 0 fits either way.
    has_units: Option<bool>,
}

/// Go writes a minute or more as `1m2.5s`.
fn in_minutes(cell: &str) -> Option<f64> {
    let span = cell.ends_with('s').then(|| cell.parse::<SignedDuration>().ok()).flatten()?;
    (span.as_secs() >= 60).then(|| span.as_secs_f64())
}

impl SizeColumn {
    pub(super) fn new(notation: Notation) -> Self {
        Self { values: Vec::new(), notation, sums: Count::default(), has_units: None }
    }

    pub(super) fn of_seconds(values: Vec<f64>) -> Self {
        Self { values, has_units: Some(true), ..Self::new(Notation::Usual) }
    }

    /// A list of times, such as nginx writes for several upstreams, is added up.
    pub(super) fn parse(&mut self, cell: &str, line: usize) -> Result<f64, TraceError> {
        let (mut times, mut start) = (Vec::new(), 0);
        for (at, _) in
            cell.match_indices(' ').filter(|(at, _)| cell[..*at].ends_with(BETWEEN_TIMES))
        {
            times.push(cell[start..at - 1].trim());
            start = at;
        }
        times.push(cell[start..].trim());
        times.retain(|&time| time != NO_TIME);
        if start == 0 || times.is_empty() {
            return self.parse_one(cell, line);
        }
        let sum: f64 = times.iter().map(|time| self.parse_one(time, line)).sum::<Result<_, _>>()?;
        self.sums.add(line);
        Ok(sum.min(f64::MAX))
    }

    fn parse_one(&mut self, cell: &str, line: usize) -> Result<f64, TraceError> {
        let (text, mut per_second) = split_unit(cell);
        let mut value = self.notation.read(text, line)?.map(|number| number.value);
        if value.is_none() {
            value = in_minutes(cell);
            per_second = Some(1.0);
        }
        let Some(value) = value.filter(|&value| value >= 0.0) else {
            return Err(BadRow::Size { line, cell: excerpt(cell) }.into());
        };
        let has_unit = per_second.is_some();
        if (has_unit || value > 0.0) && *self.has_units.get_or_insert(has_unit) != has_unit {
            return Err(TraceError::MixedUnits { line, cell: excerpt(cell) });
        }
        // Minus zero would sort before zero.
        Ok(value.abs() / per_second.unwrap_or(1.0))
    }

    /// `unit` is what 1 means. None is needed if the sizes `will_be_scaled`.
    pub fn into_seconds(
        mut self,
        unit: Option<f64>,
        will_be_scaled: bool,
    ) -> Result<Vec<f64>, TraceError> {
        let has_units = self.has_units == Some(true);
        match unit {
            Some(_) if has_units => return Err(TraceError::TwoUnits),
            Some(unit) => self.values.iter_mut().for_each(|value| *value *= unit),
            None if has_units || will_be_scaled => {}
            None => return Err(TraceError::NoUnit),
        }
        Ok(self.values)
    }
}
