//! Rows from lines that name their own values: JSON objects, or `key=value` pairs.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::iter;

use super::column::{CELLS_SHOWN, Picked};
use super::dates::time_width;
use super::error::BadRow;
use super::fields::Fields;
use super::filter::Filter;
use super::jobs::{Jobs, Row};
use super::lines::{Line, Lines};
use super::notation::Notation;
use super::number::with_unit;
use super::printable::excerpt;
use super::{Column, DecimalMark, Settings, TraceError, json, pairs};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Json,
    Pairs,
}

impl Syntax {
    fn fields(self, line: &mut Line) -> Result<Fields<'_>, TraceError> {
        match self {
            Self::Json => json::fields(line),
            Self::Pairs => {
                pairs::remove_colours(line);
                Ok(pairs::fields(line))
            }
        }
    }
}

/// How many of `rows` have a `key=value` pair whose key passes.
pub fn count_with_key(rows: &[&Line], passes: impl Fn(&str) -> bool) -> usize {
    let has_key = |mut line: Line| {
        Syntax::Pairs.fields(&mut line).is_ok_and(|fields| fields.keys().any(&passes))
    };
    rows.iter().filter(|&&line| has_key(line.clone())).count()
}

/// Whether `--where` keeps the row.
pub fn keeps(filter: &mut Filter, fields: &Fields) -> bool {
    filter.keeps(|_, column| fields.places(column).map(|place| fields.value(place)))
}

/// The keys to read, from the first of the `objects` that has them all.
fn find_keys(objects: &[Fields], settings: &Settings) -> Result<Picked<Column>, TraceError> {
    let mut refusal = None;
    for object in objects {
        let keys: Vec<String> = object.keys().map(str::to_owned).collect();
        match settings.columns.find(&keys) {
            Ok(places) => return places.try_map(|&at| Ok(Column::Name(keys[at].clone()))),
            Err(error @ TraceError::WhichColumn { .. }) => return Err(error),
            Err(error) => _ = refusal.get_or_insert(error),
        }
    }
    Err(refusal.unwrap_or(TraceError::Empty))
}

fn pick<'a>(
    fields: &Fields<'a>,
    keys: &Picked<Column>,
    line: usize,
    has_points: bool,
) -> Result<Row<'a>, BadRow> {
    let places = keys.try_map(|key| fields.place(key, line))?;
    let cell = |place| match fields.value(place) {
        value if has_points && !fields.is_quoted(place) => value.replace('.', ",").into(),
        value => with_unit(value, fields.words_after(place).next()),
    };
    let time = |place| -> Cow<str> {
        let first = cell(place);
        if fields.words_after(place).next().is_none() {
            return first;
        }
        let cells =
            || iter::once(&*first).chain(fields.words_after(place).map(|word| -> &str { word }));
        cells().take(time_width(cells())).collect::<Vec<_>>().join(" ").into()
    };
    Ok(Row { size: cell(places.size), time: places.time.map(time), class: places.class.map(cell) })
}

pub fn read<'a>(
    lines: &mut Lines,
    rows: &[&Line],
    syntax: Syntax,
    settings: &'a Settings,
) -> Result<Jobs<'a>, TraceError> {
    let mut rows: Vec<Line> = rows.iter().map(|&line| line.clone()).collect();
    // A line that cannot be split is reported when its turn comes.
    let mut sample: Vec<Fields> = rows.iter_mut().flat_map(|line| syntax.fields(line)).collect();
    let known: BTreeSet<String> = sample.iter().flat_map(Fields::keys).map(excerpt).collect();
    let known = || known.iter().take(CELLS_SHOWN).cloned().collect();
    let mut filter = Filter::new(&settings.columns.conditions);
    sample.retain(|fields| keeps(&mut filter, fields));
    let keys = match settings.columns.picked() {
        _ if syntax == Syntax::Json && !sample.is_empty() => find_keys(&sample, settings)?,
        Some(keys) => keys,
        None => return Err(TraceError::WhichKey { keys: known() }),
    };
    // The flag is about strings: a JSON number has a point in every locale.
    let has_points = syntax == Syntax::Json && settings.decimal_mark == Some(DecimalMark::Comma);
    let mut jobs = Jobs::new(settings, Notation::Usual, &keys.size.to_string());
    for row in sample.iter().flat_map(|fields| pick(fields, &keys, 0, has_points)) {
        jobs.preview(&row);
    }

    let mut line = Line::default();
    let (mut has_sizes, mut sizeless) = (false, None);
    while lines.read(&mut line)? {
        let number = line.number;
        if line.is_comment() {
            continue;
        }
        let row = match syntax.fields(&mut line) {
            Ok(fields) if !keeps(&mut jobs.filter, &fields) => continue,
            // A log of text has other messages between its jobs.
            Ok(fields) if syntax == Syntax::Pairs && fields.places(&keys.size).next().is_none() => {
                sizeless.get_or_insert((0, number)).0 += 1;
                continue;
            }
            Ok(fields) => pick(&fields, &keys, number, has_points).map_err(TraceError::from),
            Err(error) => Err(error),
        };
        has_sizes = true;
        jobs.add(row, number, iter::empty())?;
    }
    if let Some((count, first)) = sizeless {
        let wanted = excerpt(&keys.size.to_string());
        if !has_sizes {
            return Err(TraceError::NoSuchKey { wanted, keys: known() });
        }
        jobs.note(format!(
            "left out lines with no {wanted:?}, {count} in all; the first is line {first}"
        ));
    }
    Ok(jobs)
}
