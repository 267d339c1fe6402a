//! Logs of real services: their times, their routes, and their several kinds of rows.

use super::*;
use crate::trace::route::route;

fn times(text: &str, flags: &str) -> (Vec<f64>, String) {
    let trace = read(text, flags).unwrap_or_else(|error| panic!("{text}: {error}"));
    (trace.times.unwrap().values, trace.notes.concat())
}

#[test]
fn a_time_keeps_every_part_that_has_a_cell_of_its_own() {
    for (before, after) in [
        ("2025-10-26 02:59:58 +0200", "2025-10-26 02:00:01 +0100"),
        ("2025-11-02 01:59:58 -04:00", "2025-11-02 01:00:01 -05:00"),
        ("2025-10-26T02:59:58 +02", "2025-10-26T02:00:01 +01"),
        ("2025/10/26 02:59:58 CEST", "2025/10/26 02:00:01 CET"),
        ("2025-10-26 02:59:58.5 +0200 CEST", "2025-10-26 02:00:01.5 +0100 CET"),
        ("2025-10-26 12:59:58 PM", "2025-10-26 01:00:01 PM"),
        ("[26/Oct/2025:02:59:58 +0200]", "[26/Oct/2025:02:00:01 +0100]"),
        ("[31/Dec/2025:23:59:58.250]", "[01/Jan/2026:00:00:01.250]"),
        ("[2025-10-26 00:59:58 UTC]", "[2025-10-26 01:00:01 UTC]"),
        ("[2025-10-26T00:59:58Z]", "[2025-10-26T01:00:01Z]"),
    ] {
        for (text, flags) in [
            (format!("5 {before}\n6 {after}\n"), "size=1 time=2"),
            (format!("5 {before}\n6 {after}\n").replace(' ', "\t"), "size=1 time=2"),
            (format!("size,at\n5,{before}\n6,{after}\n"), "size=size time=at"),
            (format!("{before} size=5\n{after} size=6\n"), "size=size time=1"),
            (format!("at={before} size=5\nat=\"{after}\" size=6\n"), "size=size time=at"),
        ] {
            let (found, _) = times(&text, flags);
            assert_eq!(found[1] - found[0], 3.0, "{text}");
        }
    }
}

#[test]
fn a_time_keeps_its_unit_and_no_number_after_it() {
    assert_eq!(times("a=1 at=500 ms\na=1 at=2 s\n", "size=a time=at").0, [0.5, 2.0]);
    assert_eq!(times("a=1 at=0.5, 7.5\na=1 at=2.5 7.5\n", "size=a time=at").0, [0.5, 2.5]);
}

#[test]
fn a_signed_number_after_a_time_is_no_zone() {
    let rows = ["00 -1000 5", "01 -12 5", "02 +7 5"].map(|row| format!("2025-01-01 10:00:{row}\n"));
    assert_eq!(times(&rows.concat(), "size=4 time=1").0, [0.0, 1.0, 2.0]);
}

#[test]
fn stray_quotes_never_merge_jobs_in_silence() {
    for delimiter in ["\t", ",", ";", "|", " "] {
        for text in ["q,ms\n\"a,1\nb,2\n9\",3\n", "ms,q\n1,\"a\n2,b\n3,9\"\n"] {
            let text = text.replace(',', delimiter);
            assert_refused(&text, "size=ms skip", "lines 2 to 4 may be several jobs");
            assert_sizes(&text, "size=ms quote=none", &[1.0, 2.0, 3.0]);
            assert_eq!(read(&text, "size=ms quote=double").unwrap().sizes.values.len(), 1);
        }
    }
    assert_sizes("ms\tq\n1\t\"two\nlines\"\n2\tb\n", "size=ms", &[1.0, 2.0]);
}

#[test]
fn rounded_times_are_spread_over_their_step() {
    type Stamp = fn(usize) -> String;
    let clocks: [(Stamp, f64, &str); 6] = [
        (|step| format!("2025-01-0{}", step + 1), 86_400.0, "whole days"),
        (|step| format!("2025-01-01T10:00:0{step}Z"), 1.0, "whole seconds"),
        (|step| format!("2025-01-01 10:0{step}"), 60.0, "whole minutes"),
        (|step| format!("2025-01-01T10:00:00.00{step}Z"), 1e-3, "whole milliseconds"),
        (|step| format!("170000000{step}"), 1.0, "whole seconds"),
        (|step| format!("170000000{step}000"), 1e3, "whole seconds"),
    ];
    for (stamp, tick, expected) in clocks {
        let text: String = (0..600).map(|job| format!("{},1\n", stamp(job / 200))).collect();
        let (found, notes) = times(&text, "size=2 time=1 delimiter=comma");
        assert!(notes.contains(expected) && notes.contains("597 of 600"), "{notes}");
        assert!(found.is_sorted_by(|one, next| one < next));
        assert!(found.iter().enumerate().all(|(job, time)| (time / tick) as usize == job / 200));
        // Of random arrivals' gaps, 63% are below the mean. Of a burst's, all would be.
        let short = found.windows(2).filter(|pair| pair[1] - pair[0] < tick / 200.0).count();
        assert!((330..430).contains(&short), "{short}");
        let (kept, notes) = times(&text, "size=2 time=1 delimiter=comma tick=0");
        assert_eq!((kept[199], notes.as_str()), (0.0, ""));
    }
}

#[test]
fn times_that_may_be_exact_stay_as_they_are() {
    let (found, notes) = times("0,1\n0,1\n2,1\n", "size=2 time=1");
    assert!(found == [0.0, 0.0, 2.0] && notes.contains("--time-resolution"), "{notes}");
    let (found, _) = times("0,1\n0,1\n2,1\n", "size=2 time=1 tick=2");
    assert!(0.0 < found[0] && found[0] < found[1] && found[1] < 2.0 && found[2] > 2.0);
    let fine = "1700000000.125,1\n1700000000.125,1\n1700000000.5,1\n";
    assert_eq!(times(fine, "size=2 time=1"), (vec![0.125, 0.125, 0.5], String::new()));
}

#[test]
fn a_unit_that_no_clock_has_gets_a_warning() {
    let notes = |unit| {
        let settings = Settings { time_unit: Some(unit), ..settings("size=2 time=1") };
        parse(&b"1700000000001,1\n1700000000002,1\n"[..], &settings, LIMITS).unwrap().notes.concat()
    };
    assert!(notes(1.0).contains("start at 53907 years"));
    assert_eq!(notes(1e-3), "");
}

#[test]
fn a_route_has_no_query_and_no_identifiers() {
    for (cell, expected) in [
        ("GET /users/42/posts/7?page=2 HTTP/1.1", "GET /users/{id}/posts/{id}"),
        ("POST /v2/a1 HTTP/2.0", "POST /v2/a1"),
        ("/f/123e4567-E89B-12d3-a456-426614174000/#top", "/f/{id}/"),
        ("https://example.com:8443/7?next=/8", "https://example.com:8443/{id}"),
        ("/", "/"),
        ("42", "42"),
        ("tier/1?", "tier/1?"),
    ] {
        assert_eq!(route(cell), expected);
    }
    let query = "x".repeat(2_000);
    let text: String = (0..1_500).map(|id| format!("path=/a/{id}?{query} ms=1\n")).collect();
    let classes = read(text, "size=ms class=path").unwrap().classes.unwrap();
    assert_eq!(classes.into_sorted().0, ["/a/{id}"]);
}

#[test]
fn spans_give_their_fields_and_the_innermost_name() {
    let text = "INFO request{route=/a/{id} n=1}:query: db: close time.busy=1s\n\
        INFO request{route=/a/{id} n=1}:query{rows=2}: db: close time.busy=2s\n\
        INFO serve:request{route=/a/{id} n=1}: app: close time.busy=1m4.5s\n";
    assert_sizes(text, "size=time.busy where=span=query", &[1.0, 2.0]);
    let trace = read(text, "size=time.busy class=route where=span=request where=4=close").unwrap();
    assert_eq!(trace.sizes.values, [64.5]);
    assert_eq!(trace.classes.unwrap().into_sorted().0, ["/a/{id}"]);
}

#[test]
fn a_container_runtime_gives_its_time_and_the_keys_of_its_program() {
    let each = |row: fn(u32, &str) -> String| {
        [
            (0, "up"),
            (1, r#"{"route":"/a","cpu":{"ms":2}}"#),
            (4, r#"{"route":"/b","cpu":{"ms":6}}"#),
        ]
        .map(|(second, text)| row(second, text))
        .join("\n")
    };
    for text in [
        each(|second, text| format!("2025-06-01T08:00:0{second}.5Z stderr F {text}")),
        each(|second, text| {
            let (log, time) = (format!("{text}\n"), format!("2025-06-01T08:00:0{second}.5Z"));
            format!(r#"{{"log":{log:?},"stream":"stdout","time":"{time}"}}"#)
        }),
    ] {
        let trace = read(&text, "size=cpu.ms time=1 class=route").unwrap();
        assert_eq!(trace.sizes.values, [2.0, 6.0]);
        assert_eq!(trace.times.unwrap().into_seconds(None, false).unwrap(), [0.0, 3.0]);
        assert_eq!(trace.classes.unwrap().into_sorted().0, ["/a", "/b"]);
        assert_eq!(
            trace.notes,
            [r#"left out lines with no "cpu.ms", 1 in all; the first is line 1"#]
        );
    }
}

#[test]
fn a_list_of_times_is_never_read_in_silence() {
    let notes = |text| read(text, "size=up").unwrap().notes.concat();
    assert!(
        notes("up=0.5\nup=0.5, 0.25\n").contains("list of times, 1 in all; the first is line 2")
    );
    assert!(notes("up=15\nup=15,63\n").contains("commas in sizes for decimal marks"));
}

#[test]
fn other_messages_are_counted_even_if_they_fill_the_sample() {
    let text = format!("{}level=info cpu=2\n", "level=info msg=starting\n".repeat(300));
    let trace = read(text, "size=cpu").unwrap();
    assert_eq!(trace.sizes.values, [2.0]);
    assert_eq!(trace.notes, [r#"left out lines with no "cpu", 300 in all; the first is line 1"#]);
    let text = format!("{}{{\"k\":2,\"cpu\":3}}\n", "{\"k\":1}\n".repeat(300));
    assert_sizes(text, "size=cpu where=k=2", &[3.0]);
}

#[test]
fn where_works_alike_in_every_format() {
    let rows = [("/a/1?q", 200, 1), ("/b", 200, 2), ("/a/2", 500, 3), ("/c", 404, 4)];
    let each = |row: fn((&str, u32, u32)) -> String| rows.map(row).join("\n");
    let objects = each(|(class, code, size)| {
        format!(r#"{{"arrival_s":1,"class":"{class}","code":{code},"size_s":{size}}}"#)
    });
    for text in [
        format!("class,code,size_s\n{}", each(|(a, b, c)| format!("{a},{b},{c}"))),
        each(|(a, b, c)| format!("class={a} code={b} size_s={c}")),
        format!("[{}]", objects.replace('\n', ",")),
        format!("{{\"format\":\"quantime-recording\",\"version\":1}}\n{objects}"),
        objects,
    ] {
        let flags = |more| format!("size=size_s {more}");
        assert_sizes(&text, &flags("where=code=200"), &[1.0, 2.0]);
        assert_sizes(
            &text,
            &flags("where=code=200 where=class=/a/{id} where=code=500"),
            &[1.0, 3.0],
        );
        let values = r#""code=20": that column has values such as ["200", "404", "500"]"#;
        assert_refused(&text, &flags("where=code=20"), values);
        assert_refused(&text, &flags("where=code=404 where=class=/b"), "matches every --where");
        assert_refused(&text, &flags("where=cod=200"), "column");
        let notes = read(&text, &flags("where=code=404 where=code=20")).unwrap().notes.concat();
        assert!(notes.contains(values) && notes.contains("kept 1 of 4 rows"), "{notes}");
    }
}

#[test]
fn where_does_not_hide_a_job_whose_cells_have_shifted() {
    let text = "name,kind,size\na,job,1\nb,c,job,2\n";
    assert_refused(text, "size=size where=kind=job", "line 3 has 4 columns");
}

#[test]
fn a_name_of_response_time_is_told_from_one_of_cpu_time() {
    let warns = |name| response_time::by_name(&[name]).is_some();
    for name in ["rt", "fields.latency", "upstream_response_time", "Time-Taken", "durationMs"] {
        assert!(warns(name), "{name}");
    }
    for name in ["size", "cpu_duration", "time.busy", "start", "ms", "response_bytes"] {
        assert!(!warns(name), "{name}");
    }
}

#[test]
fn overlap_is_told_from_queueing() {
    let times: Vec<f64> = (0..1_000).map(f64::from).collect();
    let warns = |size: fn(f64) -> f64, cores| {
        let sizes: Vec<f64> = times.iter().copied().map(size).collect();
        response_time::by_overlap(&sizes, &times, cores).is_some()
    };
    assert!(warns(|_| 1.5, 1) && !warns(|_| 1.5, 2));
    assert!(warns(|time| if time < 120.0 { 2.5 } else { 0.1 }, 1));
    assert!(!warns(|time| if time % 100.0 < 3.0 { 20.0 } else { 0.3 }, 1));
}
