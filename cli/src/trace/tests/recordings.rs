//! Recordings: whole, cut, joined and spoilt.

use super::{assert_refused, assert_sizes, gzip, read, utf16};

const VERSION_1: &str = include_str!("../../../tests/fixtures/recording-v1.jsonl");
const HEADER: &str = r#"{"format":"quantime-recording","version":1}"#;

fn job(arrival: f64, size: f64) -> String {
    format!(r#"{{"arrival_s":{arrival},"size_s":{size},"class":"a"}}"#)
}

/// How many jobs end within `bytes`, and whether they end within a line.
fn whole_jobs(bytes: &[u8]) -> (usize, bool) {
    let text = String::from_utf8_lossy(bytes);
    let jobs = text.lines().filter(|line| line.contains("size_s") && line.ends_with('}'));
    (jobs.count(), !text.is_empty() && !text.ends_with(['}', '\n']))
}

#[test]
fn a_cut_at_any_byte_loses_only_its_line() {
    for end in 1..=VERSION_1.len() {
        let kept = &VERSION_1.as_bytes()[..end];
        let (jobs, is_within_line) = whole_jobs(kept);
        for zeros in [0, 100] {
            let bytes = [kept, &vec![0; zeros]].concat();
            if jobs == 0 {
                assert_refused(bytes, "", "ends before its first job");
                continue;
            }
            let trace = read(bytes, "").unwrap_or_else(|error| panic!("{end}: {error}"));
            assert_eq!(trace.sizes.values.len(), jobs, "{end}");
            let is_noted = trace.notes.iter().any(|note| note.contains("cut short"));
            assert_eq!(is_noted, is_within_line || (zeros > 0 && kept.ends_with(b"\n")), "{end}");
        }
    }
}

#[test]
fn another_recording_may_follow_a_cut_at_any_byte() {
    let next = format!("{HEADER}\n{}\n", job(0.0, 7.0));
    for end in 0..=VERSION_1.len() {
        let kept = &VERSION_1.as_bytes()[..end];
        for between in [&b""[..], b"\0\0\0\0\0"] {
            let trace = read([kept, between, next.as_bytes()].concat(), "");
            let sizes = trace.unwrap_or_else(|error| panic!("{end}: {error}")).sizes.values;
            assert_eq!((sizes.len(), sizes.last()), (whole_jobs(kept).0 + 1, Some(&7.0)), "{end}");
        }
    }
}

#[test]
fn a_run_of_zeros_may_be_longer_than_a_line() {
    let text = format!("{HEADER}\n{}\n{{\"arr{}", job(0.0, 1.0), "\0".repeat(2 << 20));
    assert_sizes(text, "", &[1.0]);
}

#[test]
fn joined_recordings_follow_one_another() {
    let lines = [HEADER, &job(14.0, 1.0), &job(10.0, 1.0), HEADER, &job(3.0, 1.0), &job(5.0, 1.0)];
    let times = read(lines.join("\n"), "").unwrap().times.unwrap();
    assert_eq!(times.into_seconds(None, false).unwrap(), [4.0, 0.0, 8.0, 10.0]);
}

#[test]
fn packing_and_rewriting_change_nothing() {
    let sizes = read(VERSION_1, "").unwrap().sizes.values;
    assert_sizes(format!("// Monday\n{}", VERSION_1.replace(":1,", ":1.0,")), "", &sizes);
    assert_sizes(VERSION_1.replace(":10}", ":10.0}"), "", &sizes);
    assert_sizes(gzip(VERSION_1.as_bytes()), "", &sizes);
    assert_sizes(utf16(&format!("\u{feff}{VERSION_1}"), u16::to_le_bytes), "", &sizes);
    assert_sizes(VERSION_1.replace('\n', "\r\n").replace(':', ": "), "", &sizes);
    assert_sizes(VERSION_1.replace('{', r#"{"new":{"size_s":[1]},"#), "", &sizes);
    assert_sizes(format!("{VERSION_1}{{\"new\":1}}\n"), "", &sizes);
}

#[test]
fn names_stay_text_and_distinct() {
    let longest = r"\u001b".repeat(200);
    let names = ["", " ", "1", "1.0", "A", "a", "a ", r"\n", r"\\n", r#"\""#, r"\u0000", &longest];
    let lines = names.map(|name| format!(r#"{{"arrival_s":0,"size_s":1,"class":"{name}"}}"#));
    let trace = read(format!("{HEADER}\n{}", lines.join("\n")), "").unwrap();
    let (found, _) = trace.classes.unwrap().into_sorted();
    assert_eq!(found.len(), names.len());
    assert_eq!(found[..5], ["", " ", "\"", "1", "1.0"]);
}

#[test]
fn a_name_that_is_not_utf_8_gets_a_note() {
    let bytes =
        [HEADER.as_bytes(), b"\n{\"arrival_s\":1,\"size_s\":1,\"class\":\"\xe9\"}"].concat();
    assert!(read(bytes, "").unwrap().notes.concat().contains("not UTF-8"));
}

#[test]
fn a_bad_line_in_the_middle_is_refused_or_skipped() {
    for (bad, expected) in [
        (&br#"{"arrival_s":1,"si"#[..], "line 3: invalid JSON"),
        (b"\0\0\0", "line 3: invalid JSON"),
        (b"[1,2,3,4,5,6,7]", "line 3: invalid JSON"),
        (br#"{"arrival_s":1,"class":"a"}"#, "line 3 has no size_s"),
        (br#"{"arrival_s":1,"size_s":-1,"class":"a"}"#, "line 3: invalid size_s -1"),
        (br#"{"arrival_s":"1","size_s":1,"class":"a"}"#, "line 3: invalid arrival_s"),
        (br#"{"arrival_s":1,"size_s":1,"class":7}"#, "line 3: invalid class 7"),
        (b"{\"arrival_s\":1,\"size_s\":1\xe9,\"class\":\"a\"}", "line 3: invalid JSON"),
        (br#"{"arrival_s":1,"size_s":1,"size_s":2,"class":"a"}"#, r#"the key "size_s" 2 times"#),
        (br#"{"dropped":-1}"#, "line 3: invalid dropped"),
    ] {
        let (first, last) = (job(0.0, 1.0), job(9.0, 2.0));
        let bytes = [HEADER.as_bytes(), first.as_bytes(), bad, last.as_bytes()].join(&b'\n');
        assert_refused(&bytes, "", expected);
        assert_sizes(&bytes, "skip", &[1.0, 2.0]);
    }
}

#[test]
fn a_later_version_is_refused_wherever_it_starts() {
    let later = VERSION_1.replace("\"version\":1", "\"version\":2");
    assert_refused(VERSION_1.replace(":1,", ":\"2b\","), "skip", "of version \"2b\"");
    assert_refused(&later, "skip", "line 1: the recording is of version 2");
    assert_refused(format!("{VERSION_1}{later}"), "skip", "line 43: the recording is of version 2");
}
