//! Mutated files, from fixed seeds. `QUANTIME_FUZZ_CASES` asks for more of them.

use std::panic::{RefUnwindSafe, catch_unwind};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::tests::forms::FORMS;
use super::tests::{gzip, settings, utf16};
use super::{LIMITS, parse, printable};

/// What mutations insert, between tildes.
const PIECES: &str = ",~;~\t~ ~|~\n~\r~\"~#~.~-~+~:~=~..~{~}~[~]~\\~\0~\x1b[2J~\u{9b}~\u{202e}~\u{feff}~µs~ms~s~é~\
    0~1~9~000~e~e308~e-320~NaN~inf~9223372036854775807~18446744073709551616~total~size~Z~\x1b[0m~=\"~}:~/~?~ +0100~ CET~1m~\\u001b~, ~ : ~%~{\"";

const WITH_ALL_COLUMNS: [&str; 9] = [
    "at,size,kind\n2024-01-01T00:00:01.5Z,3,a\n9999-12-30T22:00:00Z,0,b\n",
    "at;size;kind\n1700000000,25;1.200,5;a\n-9223372036854775807;2;b\n",
    "at size kind\n1ms 3ms a\n0 2s b\n",
    "{\"at\":1,\"size\":2,\"kind\":\"a\"}\n{\"at\":2e3,\"size\":\"1\",\"kind\":{\"b\":1}}\n",
    "[\n{\"at\":1700000000,\"size\":2,\"kind\":\"a\"},\n{\"at\":1700000000,\"size\":1,\"kind\":\"/1?b\"},{\"at\":1700000001,\"size\":1,\"kind\":\"a\"}]",
    "at=2024-01-01T00:00:01Z size=1m3s kind=\"GET /a/1?b HTTP/1.1\"\nat=2024-01-01 01:00:01 CET size=2 ms kind=a\n",
    "at=1 \x1b[1mr{\x1b[0mkind=/{id} q=\"}\"}:b: close size=3µs\nat=1 r{kind=a}: size=1s\nat=2 r{kind=a}: size=1s\n",
    "[05/Jan/2025:10:00:00 -0500] 3 \"GET /1 HTTP/2\"\n[05/Jan/2025:10:00:01 -0500] 1 a\n",
    "at\tsize\tkind\n1\t2\t\"a\n1\t3\ta\n2\t4\tb\"\n",
];

const MORE_FLAGS: &str = ",,,,skip,skip,mark=comma,delimiter=space,class=1,time=3,where=kind=a,where=3=a,quote=none,tick=1";

const RECORDING: &str = r#"{"format":"quantime-recording","version":1}
{"arrival_s":9,"size_s":0.5,"class":"é"}
{"dropped":12}
{"arrival_s":1.5,"size_s":0,"class":"","cancelled":true}
"#;

/// Runs `check` on each case, and names the case that panics.
pub fn for_each_case<T: std::fmt::Debug + RefUnwindSafe>(
    make: fn(&mut Pcg64Mcg) -> T,
    check: fn(&T),
) {
    let cases = std::env::var("QUANTIME_FUZZ_CASES").map_or(2_000, |text| text.parse().unwrap());
    for seed in 0..cases {
        let case = make(&mut Pcg64Mcg::seed_from_u64(seed));
        assert!(catch_unwind(|| check(&case)).is_ok(), "seed {seed}: {case:?}");
    }
}

pub fn mutate(bytes: &[u8], random: &mut Pcg64Mcg) -> Vec<u8> {
    let pieces: Vec<&str> = PIECES.split('~').collect();
    let mut bytes = bytes.to_vec();
    for _ in 0..random.random_range(1..=4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + random.random_range(0..8));
        let piece = pieces.choose(random).unwrap().as_bytes().to_vec();
        let (span, new) = match random.random_range(0..6) {
            0 => (start..end, Vec::new()),
            1 => (start..end, bytes[start..end].repeat(random.random_range(2..40))),
            2 => (start..start, vec![random.random()]),
            3 => (start..end, piece),
            _ => (start..start, piece),
        };
        bytes.splice(span, new);
    }
    bytes
}

fn file_and_flags(random: &mut Pcg64Mcg) -> (Vec<u8>, String) {
    let (text, flags) = if random.random_bool(0.1) {
        (RECORDING, "")
    } else if random.random_bool(0.3) {
        let flags =
            ["size=size time=at class=kind", "size=2 time=1 class=3", "size=3 time=1 class=4"];
        (*WITH_ALL_COLUMNS.choose(random).unwrap(), *flags.choose(random).unwrap())
    } else {
        *FORMS.choose(random).unwrap()
    };
    let bytes = match random.random_range(0..40) {
        0 => mutate(&gzip(text.as_bytes()), random),
        1 | 2 => mutate(&utf16(text, u16::to_le_bytes), random),
        _ => mutate(text.as_bytes(), random),
    };
    let more: Vec<&str> = MORE_FLAGS.split(',').collect();
    (bytes, format!("{flags} {}", more.choose(random).unwrap()))
}

#[test]
fn any_file_gives_sound_columns_or_a_printable_refusal() {
    for_each_case(file_and_flags, |(bytes, flags)| {
        let texts = match parse(&bytes[..], &settings(flags), LIMITS) {
            Err(error) => vec![error.to_string()],
            Ok(trace) => {
                let sizes = trace.sizes.values;
                assert!(!sizes.is_empty());
                assert!(sizes.iter().all(|size| size.is_finite() && size.is_sign_positive()));
                assert!(trace.times.is_none_or(|times| times.values.len() == sizes.len()));
                let classes = trace.classes.map(|classes| classes.into_sorted());
                assert!(classes.as_ref().is_none_or(|(_, places)| places.len() == sizes.len()));
                [trace.notes, classes.unwrap_or_default().0].concat()
            }
        };
        texts.iter().for_each(|text| assert_eq!(printable(text), *text));
    });
}
