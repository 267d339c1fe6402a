//! Rows from JSON lines: an object on each line, whose keys are the columns.

use std::borrow::Cow;
use std::{fmt, iter};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::column::{Picked, is_same_name};
use super::error::BadRow;
use super::jobs::{Jobs, Row};
use super::lines::{Line, Lines};
use super::notation::Notation;
use super::printable::excerpt;
use super::{DecimalMark, Settings, TraceError};

const MOST_LEVELS: usize = 64;
/// Keys within objects are named by their path, so one long key could be copied without end.
const MOST_PATH_BYTES: usize = 256;

/// Values stay as written, so that no digit of a timestamp is lost, and repeated keys stay too.
struct Fields<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}

impl<'a> Fields<'a> {
    fn of(line: &'a Line) -> Result<Self, BadRow> {
        let mut fields = Self(Vec::new());
        let bad =
            |error: serde_json::Error| BadRow::Json { line: line.number, byte: error.column() };
        fields.flatten("", &line.text).map_err(bad)?;
        Ok(fields)
    }

    /// `{"cpu": {"ms": 1}}` gives the column `cpu.ms`.
    fn flatten(&mut self, prefix: &str, object: &'a str) -> serde_json::Result<()> {
        for (mut path, value) in serde_json::from_str::<Self>(object)?.0 {
            path.insert_str(0, prefix);
            if value.get().starts_with('{') && path.len() < MOST_PATH_BYTES {
                self.flatten(&(path + "."), value.get())?;
            } else {
                self.0.push((path, value));
            }
        }
        Ok(())
    }

    fn keys(self) -> Vec<String> {
        self.0.into_iter().map(|(key, _)| key).collect()
    }

    fn cell(&self, key: &str, line: usize, settings: &Settings) -> Result<Cow<'a, str>, BadRow> {
        let matches = || self.0.iter().filter(|(name, _)| is_same_name(name, key));
        let mut found = matches();
        let (Some((_, value)), None) = (found.next(), found.next()) else {
            return Err(BadRow::Key { line, key: excerpt(key), found: matches().count() });
        };
        let text = value.get();
        Ok(if text.starts_with('"') {
            let bad = |_| BadRow::Json { line, byte: 1 };
            serde_json::from_str::<String>(text).map_err(bad)?.trim().to_owned().into()
        } else if settings.decimal_mark == Some(DecimalMark::Comma) {
            // The flag is about strings: a JSON number has a point in every locale.
            text.replace('.', ",").into()
        } else {
            text.into()
        })
    }
}

/// A program's log may start with a few lines of plain text, which are then bad rows.
pub fn is_json(sample: &[Line]) -> bool {
    let rows = || sample.iter().filter(|line| !line.is_comment()).map(|line| line.text.trim());
    rows().next().is_some_and(opens_json)
        || 2 * rows().filter(|text| text.starts_with("{\"")).count() > rows().count()
}

/// A bracket may also open a log's timestamp, and a brace an identifier.
fn opens_json(first_line: &str) -> bool {
    let text = first_line.trim();
    let is_array = |rest: &str| {
        rest.is_empty()
            || rest.trim_start().starts_with(['{', '['])
            || serde_json::from_str::<&RawValue>(text).is_ok()
    };
    let is_object = |rest: &str| rest.is_empty() || rest.trim_start().starts_with(['"', '}']);
    text.strip_prefix('{').is_some_and(is_object) || text.strip_prefix('[').is_some_and(is_array)
}

fn check_nesting(line: &Line) -> Result<(), TraceError> {
    let (mut level, mut is_in_string) = (0_usize, false);
    let mut bytes = line.text.bytes();
    while let Some(byte) = bytes.next() {
        match (is_in_string, byte) {
            (_, b'"') => is_in_string = !is_in_string,
            (true, b'\\') => _ = bytes.next(),
            (false, b'{' | b'[') if level == MOST_LEVELS => {
                return Err(TraceError::DeepNesting { line: line.number, most: MOST_LEVELS });
            }
            (false, b'{' | b'[') => level += 1,
            (false, b'}' | b']') => level = level.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// The keys to read, from the first object that has them all.
fn find_keys(sample: &[Line], settings: &Settings) -> Result<Picked<String>, TraceError> {
    let mut refusal = None;
    for line in sample.iter().filter(|line| !line.is_comment()) {
        check_nesting(line)?;
        let text = line.text.trim();
        if refusal.is_none() && (text.starts_with('[') || text == "{") {
            return Err(TraceError::JsonDocument);
        }
        let keys = Fields::of(line).map(Fields::keys).map_err(TraceError::from);
        match keys
            .and_then(|keys| settings.columns.find(&keys)?.try_map(|&at| Ok(keys[at].clone())))
        {
            Ok(keys) => return Ok(keys),
            Err(error @ TraceError::WhichColumn { .. }) => return Err(error),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    Err(refusal.unwrap_or(TraceError::Empty))
}

fn pick<'a>(line: &'a Line, keys: &Picked<String>, settings: &Settings) -> Result<Row<'a>, BadRow> {
    let fields = Fields::of(line)?;
    keys.try_map(|key| fields.cell(key, line.number, settings))
}

pub fn read(lines: &mut Lines, sample: &[Line], settings: &Settings) -> Result<Jobs, TraceError> {
    let keys = find_keys(sample, settings)?;
    let mut jobs = Jobs::new(settings, Notation::Usual);
    for line in sample {
        check_nesting(line)?;
        pick(line, &keys, settings).iter().for_each(|row| jobs.preview(row));
    }
    let mut line = Line::default();
    while lines.read(&mut line)? {
        if !line.is_comment() {
            check_nesting(&line)?;
            jobs.add(pick(&line, &keys, settings), line.number, iter::empty())?;
        }
    }
    Ok(jobs)
}
