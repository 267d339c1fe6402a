//! A value that blanks have split into words, as in `5 ms` or nginx's `0.001, 0.072`.

use super::error::BadRow;
use super::number::{is_number, split_unit};
use super::printable::excerpt;
use super::row::Cell;

/// With a blank after it, each of these stands between the times of one field.
pub const BETWEEN_TIMES: [char; 4] = [',', ';', ':', '+'];
/// What nginx writes for an upstream that it did not reach.
pub const NO_TIME: &str = "-";

/// The value that starts in the first of `cells`, if it goes on in the others.
pub fn spread_value(cells: &[Cell], line: usize) -> Result<Option<String>, BadRow> {
    let bare = |cell: &Cell| cell.text.trim_end_matches(BETWEEN_TIMES).to_owned();
    let is_time = |text: &str| text == NO_TIME || is_number(text);
    let has_unit = |text: &str| split_unit(text).1.is_some();
    let [first, _, ..] = cells else { return Ok(None) };
    let mut times = vec![bare(first)];
    for (before, cell) in cells.iter().zip(&cells[1..]) {
        let (word, last) = (bare(cell), times.len() - 1);
        match before.text.ends_with(BETWEEN_TIMES) {
            _ if !is_time(&times[last]) => break,
            true if is_time(&word) => times.push(word),
            false if matches!(split_unit(&word), ("", Some(_))) => times[last] += &word,
            false if word.is_empty() => {}
            _ => break,
        }
    }
    // The 3 of `took=5ms, 3 rows` is no time.
    if has_unit(&times[0]) {
        times.truncate(times.iter().take_while(|time| has_unit(time) || *time == NO_TIME).count());
    }
    // That of `took=5, 3 rows` may be one, and so may a number in the next column of a table.
    let is_sure = |time: &String| has_unit(time) || time.contains('.') || time == NO_TIME;
    if times.len() > 1 && !(first.key.is_some() && times.iter().all(is_sure)) {
        return Err(BadRow::Several { line, cell: excerpt(&times.join(", ")) });
    }
    Ok((times.len() > 1 || times[0] != bare(first)).then(|| times.join(", ")))
}
