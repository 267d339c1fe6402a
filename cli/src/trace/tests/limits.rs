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
    for piece in ["a{", "a{b=1}:", "q=\" ", "\\\" ", "\x1b["] {
        assert_sizes(
            format!("size=1 {}:", piece.repeat(200_000 / piece.len())),
            "size=size",
            &[1.0],
        );
    }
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
