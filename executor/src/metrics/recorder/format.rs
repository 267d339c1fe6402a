//! Version 1 of a recording: one JSON object a line. `docs/traces.md` describes it.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use quantime_policies::Nanos;

pub(in crate::metrics) struct Entry {
    pub(in crate::metrics) arrival: Nanos,
    pub(in crate::metrics) size: Nanos,
    pub(in crate::metrics) class: Arc<str>,
    pub(in crate::metrics) is_cancelled: bool,
}

pub(super) fn header() -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
    format!("{{\"format\":\"quantime-recording\",\"version\":1,\"started_unix_s\":{now:.3}}}\n")
}

// Writing to a `String` cannot fail.
pub(super) fn job(text: &mut String, entry: &Entry) {
    for (key, time) in [("{\"arrival_s\":", entry.arrival), (",\"size_s\":", entry.size)] {
        let _ =
            write!(text, "{key}{}.{:09}", time.get() / 1_000_000_000, time.get() % 1_000_000_000);
    }
    text.push_str(",\"class\":\"");
    for letter in entry.class.chars() {
        match letter {
            '"' | '\\' => text.extend(['\\', letter]),
            _ if letter.is_control() => _ = write!(text, "\\u{:04x}", u32::from(letter)),
            _ => text.push(letter),
        }
    }
    text.push_str(if entry.is_cancelled { "\",\"cancelled\":true}\n" } else { "\"}\n" });
}

pub(super) fn dropped(text: &mut String, count: u64) {
    if count > 0 {
        let _ = writeln!(text, "{{\"dropped\":{count}}}");
    }
}
