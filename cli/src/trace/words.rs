//! A size that blanks have split into words, as in `5 ms` or nginx's `0.001, 0.072`.

use super::error::BadRow;
use super::number::{is_number, split_unit};
use super::printable::excerpt;
use super::row::Cell;

/// With a blank after it, each of these stands between the times of one field.
pub const BETWEEN_TIMES: [char; 4] = [',', ';', ':', '+'];
/// What nginx writes for an upstream that it did not reach.
pub const NO_TIME: &str = "-";

pub fn is_unit(word: &str) -> bool {
    matches!(split_unit(word), ("", Some(_)))
}

/// The size that starts in the first of `cells`, if it goes on in the others.
pub fn spread_size(cells: &[Cell], line: usize) -> Result<Option<String>, BadRow> {
    let bare = |cell: &Cell| cell.text.trim_end_matches(BETWEEN_TIMES).to_owned();
    let is_time = |text: &str| text == NO_TIME || is_number(text);
    let has_unit = |text: &str| split_unit(text).1.is_some();
    let [first, _, ..] = cells else { return Ok(None) };
    let (mut times, mut rest) = (vec![bare(first)], &cells[1..]);
    for (before, cell) in cells.iter().zip(&cells[1..]) {
        let (word, last) = (bare(cell), times.len() - 1);
        match before.text.ends_with(BETWEEN_TIMES) {
            _ if !is_time(&times[last]) => break,
            true if is_time(&word) => times.push(word),
            false if is_unit(&word) => times[last] += &word,
            false if word.is_empty() => {}
            _ => break,
        }
        rest = &rest[1..];
    }
    // The 3 of `took=5ms, 3 rows` is no time.
    if has_unit(&times[0]) {
        times.truncate(times.iter().take_while(|time| has_unit(time) || *time == NO_TIME).count());
    }
    // That of `took=5, 3 rows` may be one, and so may a number in the next column of a table.
    let is_sure = |time: &str| has_unit(time) || time.contains('.') || time == NO_TIME;
    let is_list = first.key.is_some() && times.iter().all(|time| is_sure(time));
    // So may a like number after any other mark, as in `took=0.5 / 0.25`.
    let words = rest
        .iter()
        .map(|cell| cell.text.trim_matches(|letter: char| letter.is_ascii_punctuation()));
    let is_like =
        |word: &&str| is_number(word) && is_sure(word) && has_unit(word) == has_unit(&times[0]);
    let like = words.filter(|word| !word.is_empty()).take(1).find(is_like).filter(|_| is_list);
    if like.is_some() || (times.len() > 1 && !is_list) {
        times.extend(like.map(str::to_owned));
        return Err(BadRow::Several { line, cell: excerpt(&times.join(", ")) });
    }
    Ok((times.len() > 1 || times[0] != bare(first)).then(|| times.join(", ")))
}
