//! The cells of a line of text with `key=value` pairs or JSON in it, as loggers write it.
//!
//! The logfmt crates know neither the plain words before the pairs nor the braces of a span.

use std::iter;

use super::json;
use super::lines::Line;
use super::row::{Form, Row};

/// The column that names the innermost span of a line from `tracing`.
const SPAN: &str = "span";

pub fn remove_colours(line: &mut Line) {
    if line.text.contains('\x1b') {
        line.text = anstream::adapter::strip_str(&line.text).to_string();
    }
}

/// Gives `line` as its program wrote it, without colours, and after a prefix if Docker wrapped it in JSON.
pub fn undress(line: &mut Line) {
    #[derive(serde::Deserialize)]
    struct Wrapped {
        log: String,
        stream: String,
        time: String,
    }
    if line.text.starts_with("{\"log\":")
        && let Ok(Wrapped { log, stream, time }) = serde_json::from_str(&line.text)
    {
        line.text = format!("{time} {stream} {}", log.trim_end());
    }
    remove_colours(line);
}

/// The place of the quote that ends a string, whose text starts at `at`.
fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    while *bytes.get(at)? != b'"' {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    Some(at)
}

/// Cuts `text` before the first of `stops` that is in neither quotes nor braces.
fn cut<'a>(text: &'a str, stops: &[u8]) -> (&'a str, &'a str) {
    let bytes = text.as_bytes();
    let (mut at, mut level) = (0, 0_usize);
    while at < bytes.len() && !(level == 0 && stops.contains(&bytes[at])) {
        match bytes[at] {
            // A quote that is not closed is text. It is the line's last, so this fails only once.
            b'"' if at == 0 || bytes[at - 1] == b'=' => {
                at = closing_quote(bytes, at + 1).unwrap_or(at);
            }
            b'{' => level += 1,
            b'}' => level = level.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    text.split_at(at)
}

fn words(mut text: &str) -> impl Iterator<Item = &str> {
    iter::from_fn(move || {
        let (word, rest) = cut(text.trim_start_matches([' ', '\t']), b" \t");
        text = rest;
        (!word.is_empty()).then_some(word)
    })
}

fn pair(word: &str) -> Option<(&str, &str)> {
    let (key, value) = word.split_once('=')?;
    let is_key = key.chars().all(|letter| letter.is_alphanumeric() || "_.-@".contains(letter));
    (is_key && !key.is_empty()).then_some((key, value))
}

/// Adds the pairs in a word such as `request{route=/a}:query{rows=3}:`, and its last span's name.
fn push_spans<'a>(row: &mut Row<'a>, mut rest: &'a str) {
    let mut names = "";
    while let Some((before, after)) = rest.split_once('{') {
        let (inside, outside) = cut(after, b"}");
        for (key, value) in words(inside).filter_map(pair) {
            row.push(Some(key.into()), value, Form::Word);
        }
        names = before;
        rest = outside.strip_prefix('}').unwrap_or(outside);
    }
    if let Some(name) = rest.rsplit(':').chain(names.rsplit(':')).find(|name| !name.is_empty()) {
        row.push(Some(SPAN.into()), name, Form::Plain);
    }
}

/// One cell for each word, so that a column's number counts words. What spans and JSON hold comes last.
pub fn row(line: &Line) -> Row<'_> {
    let (mut row, mut spans) = (Row::default(), None);
    for word in words(&line.text) {
        if let Some((key, value)) = pair(word) {
            row.push(Some(key.into()), value, Form::Word);
        } else {
            row.push(None, word, Form::Word);
            spans = spans.or((word.ends_with(':') && word.contains('{')).then_some(word));
        }
    }
    if let Some(word) = spans {
        push_spans(&mut row, word);
    }
    row.0.extend(json::row_within(line).into_iter().flat_map(|object| object.0));
    row
}
