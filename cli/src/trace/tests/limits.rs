//! Input without end is refused.

use super::*;

fn refusal(input: impl Read, limits: Limits) -> String {
    parse(input, &Settings::default(), limits).unwrap_err().to_string()
}

#[test]
fn a_line_without_end_is_refused() {
    assert!(refusal(io::repeat(b'1'), LIMITS).starts_with("line 1 is too long"));
}

#[test]
fn lines_without_end_are_refused_even_if_blank() {
    let limits = Limits { lines: 1_000, ..LIMITS };
    assert!(refusal(io::repeat(b'\n'), limits).starts_with("too many lines"));
}

#[test]
fn an_array_is_limited_by_its_elements() {
    let limits = Limits { row_bytes: 100, lines: 2_000, ..LIMITS };
    let one_line = format!("[{}{{\"a\":1}}]", "{\"a\":1},".repeat(999));
    let trace = parse(one_line.as_bytes(), &Settings::default(), limits).unwrap();
    assert_eq!(trace.sizes.values, [1.0; 1_000]);
    for (start, filler, expected) in [
        ("[{", b'[', "line 1 is too long"),
        ("[{\"", b',', "line 1 is too long"),
        ("[{}", b',', "too many lines"),
        ("[{}]", b'\n', "too many lines"),
    ] {
        let found = refusal(start.as_bytes().chain(io::repeat(filler)), limits);
        assert!(found.starts_with(expected), "{start}: {found}");
    }
}

/// At a quadratic cost, these lines would take hours.
#[test]
fn a_long_line_of_pairs_is_read_in_one_pass() {
    for piece in ["a{", "a{b=1}:", "q=\" ", "\\\" ", "\x1b[", "{ ", "{\"a\":", ", ", "1.5 "] {
        assert_sizes(
            format!("size=1 {}:", piece.repeat(200_000 / piece.len())),
            "size=size",
            &[1.0],
        );
    }
}

#[test]
fn a_long_list_of_times_and_a_long_quoted_cell_are_read_in_one_pass() {
    assert_sizes(format!("size={}0.0", "0.5, ".repeat(100_000)), "size=size", &[50_000.0]);
    let text = format!("2,a\n1,\"\n{}\"", "a\"\"b,\n".repeat(100_000));
    assert_eq!(read(text, "size=1 delimiter=comma").unwrap().sizes.values, [2.0, 1.0]);
}

/// An engine that backtracks would never finish.
#[test]
fn a_pattern_is_matched_in_one_pass_and_within_the_limits() {
    let flags = r"pattern=(a+)+b(?<size>\d)";
    assert_sizes(format!("{}\nab7\n", "a".repeat(200_000)), flags, &[7.0]);
    let limits = Limits { lines: 1_000, ..LIMITS };
    for (filler, expected) in [(b'a', "line 1 is too long"), (b'\n', "too many lines")] {
        let found = parse(io::repeat(filler), &settings(flags), limits).unwrap_err().to_string();
        assert!(found.starts_with(expected), "{found}");
    }
    assert!(r"(?<size>(\w{1000}){1000})".parse::<Pattern>().unwrap_err().contains("size limit"));
}

#[test]
fn the_unpacked_size_is_limited() {
    let packed = gzip(&b"1\n".repeat(20_000));
    let limits = Limits { unpacked_bytes: 10_000, ..LIMITS };
    assert!(packed.len() < 10_000);
    assert!(refusal(&packed[..], limits).contains("at most 10000 bytes unpacked"));
}

#[test]
fn nesting_is_limited() {
    let nested = |levels| format!("{{\"a\":1,\"b\":{}{}}}", "[".repeat(levels), "]".repeat(levels));
    assert_sizes(nested(63), "size=a", &[1.0]);
    assert_refused(nested(64), "size=a skip", "at most 64 levels");
}

#[test]
fn classes_are_limited() {
    let rows = |count| (0..count).map(|class| format!("c{class},1\n")).collect::<String>();
    assert_sizes(rows(1_000), "size=2 class=1", &[1.0; 1_000]);
    assert_refused(rows(1_001), "size=2 class=1 skip", "line 1001: too many classes");
}
