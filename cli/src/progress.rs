//! Notes and progress bars, which go to standard error.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Prints to standard error, where a failure has nobody left to be reported to.
pub fn note(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// It shows only on a terminal.
pub fn progress_bar(steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {eta:>4} left  {msg}");
    ProgressBar::new(steps).with_style(style.expect("a valid template"))
}

/// For work in virtual time. A thread redraws it, which would disturb a measurement.
///
/// With no `steps` it shows no bar. It shows only on a terminal.
pub fn live_progress(steps: Option<u64>) -> ProgressBar {
    let template = match steps {
        Some(_) => "{spinner} {elapsed:>4} {bar:30} {percent:>3}%  {msg}",
        None => "{spinner} {elapsed:>4}  {msg}",
    };
    let progress = steps
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(ProgressStyle::with_template(template).expect("a valid template"));
    if !progress.is_hidden() {
        progress.enable_steady_tick(Duration::from_millis(200));
    }
    progress
}
