//! The cells of a JSON object.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::TraceError;
use super::array::Nesting;
use super::error::BadRow;
use super::lines::Line;
use super::row::{Form, Row};

const MOST_LEVELS: usize = 64;
/// Keys within objects are named by their path, so one long key could be copied without end.
const MOST_PATH_BYTES: usize = 256;

/// Values stay as written, so that no digit of a timestamp is lost, and repeated keys stay too.
struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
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

/// `{"cpu": {"ms": 1}}` gives the column `cpu.ms`.
fn flatten<'a>(row: &mut Row<'a>, prefix: &str, object: &'a str) -> serde_json::Result<()> {
    for (mut path, value) in serde_json::from_str::<Object>(object)?.0 {
        path.insert_str(0, prefix);
        if value.get().starts_with('{') && path.len() < MOST_PATH_BYTES {
            flatten(row, &(path + "."), value.get())?;
        } else {
            row.push(Some(path.into()), value.get(), Form::Json);
        }
    }
    Ok(())
}

pub fn row(text: &str, line: usize) -> Result<Row<'_>, TraceError> {
    let mut nesting = Nesting::default();
    for byte in text.bytes() {
        nesting.step(byte);
        if nesting.level > MOST_LEVELS {
            return Err(TraceError::DeepNesting { line, most: MOST_LEVELS });
        }
    }
    let mut row = Row::default();
    flatten(&mut row, "", text).map_err(|error| BadRow::Json { line, byte: error.column() })?;
    Ok(row)
}

/// The first object in a line of other text, such as a container runtime's prefix, unless it is a key's value.
pub fn row_within(Line { text, number }: &Line) -> Option<Row<'_>> {
    let opens = |&at: &usize| text[at + 1..].trim_start().starts_with('"');
    let start = text.match_indices('{').map(|(at, _)| at).find(opens)?;
    let object = <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(&text[start..]));
    row(object.ok()?.get(), *number).ok().filter(|_| !text[..start].ends_with('='))
}

/// Whether `rows` are objects. A program's log may start with a few lines of plain text, which
/// are then bad rows. JSON of another shape is refused.
pub fn is_json(rows: &[Line]) -> Result<bool, TraceError> {
    // A bracket may also open a log's timestamp, and a brace an identifier.
    let first = rows[0].text.trim();
    let opens = |bracket, next: [char; 2]| {
        first.strip_prefix(bracket).is_some_and(|rest| rest.trim_start().starts_with(next))
    };
    let is_array = first.starts_with('[') && serde_json::from_str::<&RawValue>(first).is_ok();
    if first == "{" || first == "[" || is_array || opens('[', ['{', '[']) {
        return Err(TraceError::JsonDocument);
    }
    let objects = rows.iter().filter(|line| line.text.trim_start().starts_with("{\"")).count();
    Ok(opens('{', ['"', '}']) || 2 * objects > rows.len())
}
