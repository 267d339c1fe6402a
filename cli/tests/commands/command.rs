//! Running the binary.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

/// Where commands run, and so where their files are.
pub const FOLDER: &str = env!("CARGO_TARGET_TMPDIR");

pub fn write_file(name: &str, text: &str) {
    fs::write(Path::new(FOLDER).join(name), text).unwrap();
}

pub fn read_file(name: &str) -> String {
    fs::read_to_string(Path::new(FOLDER).join(name)).unwrap()
}

#[track_caller]
pub fn assert_near(found: &Value, expected: f64, share: f64) {
    assert!((found.as_f64().unwrap() / expected - 1.0).abs() <= share, "{found}, not {expected}");
}

fn run(line: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_quantime"));
    command.args(line.split_whitespace()).current_dir(FOLDER).output().unwrap()
}

/// The standard output and standard error of a command that must succeed.
pub fn output(line: &str) -> (String, String) {
    let Output { status, stdout, stderr } = run(line);
    let stderr = String::from_utf8(stderr).unwrap();
    assert!(status.success(), "{line}: {stderr}");
    (String::from_utf8(stdout).unwrap(), stderr)
}

pub fn json(line: &str) -> Value {
    serde_json::from_str(&output(&format!("{line} --json")).0).unwrap()
}

pub fn results(report: &Value) -> &[Value] {
    report["results"].as_array().unwrap()
}

/// Checks that the command is refused as bad input, with each of `words` in its message.
#[track_caller]
pub fn assert_refused(line: &str, words: &[&str]) {
    let Output { status, stdout, stderr } = run(line);
    let message = String::from_utf8(stderr).unwrap();
    assert_eq!((status.code(), stdout.len()), (Some(2), 0), "{line}: {message}");
    assert!(words.iter().all(|word| message.contains(word)), "{line}: {message}");
}
