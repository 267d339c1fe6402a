//! Lines of any shape, by `--pattern`.

use super::*;

const LOG: &str = "proxy started\n\
    [01/Jun/2025:08:00:00.250] web 0/2/30/33 200 \"GET /items/4?a=1\"\n\
    [01/Jun/2025:08:00:02.250] web 0/1/\x1b[1m12\x1b[0m/14 500 \"GET /items/5\"\n\
    [01/Jun/2025:08:00:03.750] web 0/-1/-1/9 503 \"GET /\"\n";
const GROUPS: &str = r#"pattern=\[(?<time>.+)\].*/(?<size>\d+)/\d+\s(?<code>\d+)\s"(?<class>.+)""#;

#[test]
fn groups_stand_in_for_columns() {
    let trace = read(LOG, GROUPS).unwrap();
    assert_eq!(trace.sizes.values, [30.0, 12.0]);
    assert_eq!(trace.times.unwrap().into_seconds(None, false).unwrap(), [0.0, 2.0]);
    assert_eq!(trace.classes.unwrap().into_sorted().0, ["GET /items/{id}"]);
    assert_eq!(trace.notes, [r#"left out lines with no "size", 2 in all; the first is line 1"#]);
    assert_sizes(LOG, &format!("{GROUPS} where=code=500"), &[12.0]);
}

#[test]
fn a_pattern_that_does_not_fit_is_refused() {
    assert!(r"(\d+)".parse::<Pattern>().unwrap_err().contains("a group named size"));
    assert_refused(LOG, r"pattern=took\s(?<size>\d+)", "no line matches --pattern");
    assert_refused(LOG, r"pattern=web\s(?<size>\S+)", r#"line 2: invalid size "0/2/30/33""#);
    assert_refused(LOG, r"pattern=(?<size>\d+) tick=1", "a group named time");
    assert_refused(
        "1a\n2\n",
        r"pattern=(?<size>\d)(?<class>a)?",
        r#"line 2 has the key "class" 0"#,
    );
}
