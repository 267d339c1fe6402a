//! Dates with a time of day, as standards, databases and loggers write them.

use std::borrow::Borrow;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// Access logs, and ISO 8601's date with a 12-hour clock.
const FORMATS: [&str; 2] = ["%d-%b-%Y:%H:%M:%S%.f", "%Y-%m-%d %I:%M:%S%.f %p"];
/// A date, a time of day, AM or PM, and a zone.
const MOST_CELLS: usize = 4;

/// UTC, and the zones whose name changes with summer time. Some names are used in several
/// countries, but only the time between rows matters.
const ZONES: &str = "Z=Z UTC=Z GMT=Z BST=+01 WET=Z WEST=+01 CET=+01 CEST=+02 EET=+02 EEST=+03 \
    EST=-05 EDT=-04 CST=-06 CDT=-05 MST=-07 MDT=-06 PST=-08 PDT=-07 AKST=-09 AKDT=-08 \
    ACST=+0930 ACDT=+1030 AEST=+10 AEDT=+11 NZST=+12 NZDT=+13";

pub struct Date {
    /// A date with no offset is taken as UTC.
    pub timestamp: Timestamp,
    pub has_offset: bool,
}

fn parse_iso(text: &str) -> Option<Date> {
    if let Ok(timestamp) = text.parse() {
        return Some(Date { timestamp, has_offset: true });
    }
    let timestamp = Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok()?;
    Some(Date { timestamp, has_offset: false })
}

/// What ISO 8601 writes for the zone `word`.
fn offset(word: &str) -> Option<&str> {
    let named = || ZONES.split(' ').find_map(|zone| zone.strip_prefix(word)?.strip_prefix('='));
    if word.starts_with(['+', '-']) { Some(word) } else { named() }
}

/// Only forms that leave no doubt are read, so `01/02/2024` is not.
pub fn parse_date(cell: &str) -> Option<Date> {
    let text = cell.strip_prefix('[').map_or(cell, |inside| inside.trim_end_matches(']'));
    if !text.starts_with(|first: char| first.is_ascii_digit() || "+-".contains(first)) {
        return None;
    }
    parse_iso(text).or_else(|| {
        // Go writes the zone's name after its offset, so the first of them counts.
        let zone_at = |(at, _)| Some((&text[..at], offset(text[at + 1..].split(' ').next()?)?));
        let (local, zone) = text.match_indices(' ').find_map(zone_at).unwrap_or((text, ""));
        let local = local.replace('/', "-");
        let other = FORMATS.iter().find_map(|format| DateTime::strptime(format, &local).ok());
        parse_iso(&(other.map_or(local, |date| date.to_string()) + zone))
    })
}

pub fn is_date(cell: &str) -> bool {
    cell.starts_with(|first: char| first.is_ascii_digit() || first == '[')
        && parse_date(cell).is_some()
}

/// Whether `cell` could be a later part of a time. A signed number such as `-12` is data.
fn continues_time(cell: &str) -> bool {
    match cell.trim_end_matches(']').as_bytes() {
        [b'+' | b'-', b'0', _] | [b'+' | b'-', b'0' | b'1', _, b'0' | b'3' | b'4', b'0' | b'5'] => {
            true
        }
        [b'+' | b'-' | b'0'..=b'9', ..] => cell.contains(':'),
        _ => ["AM", "PM"].contains(&cell) || offset(cell.trim_end_matches(']')).is_some(),
    }
}

/// How many of `cells` make one time, as the three of `2024-01-01 10:00:00 +0100` do.
pub fn time_width<S: Borrow<str>>(mut cells: impl Iterator<Item = S>) -> usize {
    let first = cells.next();
    let rest = cells.take_while(|cell| continues_time(cell.borrow()));
    let parts: Vec<S> = first.into_iter().chain(rest).take(MOST_CELLS).collect();
    (2..=parts.len()).rev().find(|&width| is_date(&parts[..width].join(" "))).unwrap_or(1)
}
