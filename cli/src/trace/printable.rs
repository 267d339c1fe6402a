//! Text from a file, made safe to show.

use std::borrow::Cow;

/// As much of a cell as a message shows.
const EXCERPT_CHARS: usize = 60;

/// Whether a terminal would act on it, or reorder or break the text around it.
fn is_command(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Control characters are spelt out rather than dropped, so that different names stay different.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_command) {
        return text.into();
    }
    let mut shown = String::new();
    for letter in text.chars() {
        if is_command(letter) {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown.into()
}

/// The start of `cell`, for a message to quote with `{:?}`.
pub fn excerpt(cell: &str) -> String {
    match cell.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{}…", &cell[..end]),
        None => cell.to_owned(),
    }
}
