//! Every form of a file gives what the clean file does.

use super::*;

pub const FORMS: &[(&str, &str)] = &[
    ("3\n0\n1.5", ""),
    ("size\r3\r0\r1.5\r", ""),
    ("job0\t3\njob1\t0\njob2\t1.5\n", "size=2"),
    ("\u{feff}Size,id\r\n3,a\r\n\r\n0,b\r\n,\r\n15e-1,c\r\n", "size=size"),
    ("\n\"a;b\", size \n\"x,y\", \"3\"\ncafé,0\nz, 1.5\n", "size=2"),
    ("id;size\na;3\nb;0\nc;1.5\n", "size=size"),
    ("id;size\na;3,000\nb;0\nc;1,5\n", "size=size"),
    ("a;3,0\nb;0,0\nc;1,5\n", "size=2"),
    ("id|size\na|3\nb|0\nc|1.5\n", "size=2"),
    ("size\n3,0\n0,0\n1,5\n", ""),
    ("3,0\n0,0\n1,5\n", "mark=comma"),
    ("3,0\n0,0\n1,5\n", "delimiter=none"),
    ("3s\n0ms\n1500 ms\n", "size=1"),
    ("3 s\n0\n1500000 µs\n", ""),
    ("a 3 s\nb 0 s\nc 1500 ms\n", "size=2"),
    ("  id   SIZE\n   a      3\n  b \t 0\n\"c d\"  1.5  \n", "size=size"),
    ("id,size\n\"a\n\n# \"\"b\"\",7\n\",3\nb,0\nc,1.5\n", "size=size"),
    ("Request size report\nid size host\na 3 x\nb 0 x\nc 1.5 x\n", "size=size"),
    ("Requests, May 2024\n\nid;size\na;3\nb;0\nc;1,5\n", "size=2"),
    ("Requests,,\n,,\nsize,id,host\n3,a,x\n0,b,x\n1.5,c,x\n", "size=1"),
    ("sep=;\nid;size\na;3\nb;0\nc;1,5\n", "size=size"),
    ("Requests\n\nsize\n3\n0\n1.5\n", ""),
    ("Requests\na,3\nb,0\nc,1.5\n", "size=2"),
    (",size\n0,3\n1,0\n2,1.5\n", "size=2"),
    ("# it's \"raw\n3\n# pause\n0\n1.5\n", ""),
    ("# by numpy\n# id size\n1 3\n2 0\n3 1.5\n", "size=size"),
    ("// by hand\n{\"size\":3}\n{\"size\":0}\n{\"size\":1.5}\n", ""),
    ("{a-1},3\n{a-2},0\n{a-3},1.5\n", "size=2"),
    ("; Version: 2; by hand\n;\n;;Note 4\n 1 -1 3\n; 9 -1 9\n 2 -1 0\n 3 -1 1.5\n", "size=3"),
    ("% by hand\n3\n-- a pause\n/* 9 */\n0\n//9\n;size\n1.5\n", ""),
    ("; by hand\nid;size\na;3\n;0\n; a pause\n; 1,5\n", "size=size"),
    (";id;size\n;a;3\n;b;0\n;c;1,5\n", "size=size"),
    ("%size,id\n3,a\n0,b\n1.5,c\n", "size=%size"),
    ("; id size\n1 3\n2 0\n3 1.5\n", "size=size"),
    (
        "up\nweb-1 | {\"size\": 3, \"q\": \"} {\"}\n[pod/a] { \"size\":0} ok\na[7]: {\"size\":1.500}\n",
        "size=size",
    ),
    ("a {\"size\":3}\na {\"size\":0}\na {\"size\":1.500}\n", "size=size mark=comma"),
    ("size=3 body={\"size\":9}\nsize=0 body={\"size\":9}\nsize=1.5\n", "size=size"),
    ("size\tbody\n3\t{\"size\":9}\n0\t{\"size\":9}\n1.5\t{\"size\":9}\n", "size=size"),
    ("a size=1.0, 2.0\nb size=-, 0.0 200 0.5\nc size=0.25, 0.25 : 1.0, status=200\n", "size=size"),
    ("size=1 s, 2 s\nsize=0s, 7 rows\nsize=\"1s; 500ms\"\n", "size=size"),
    ("{\"size\":\"1, 2\"}\n{\"size\":\"0, -\"}\n{\"size\":\"0.5 : 1\"}\n", ""),
    ("id\tsize\na\t1, 2\nb\t0\nc\t1.5\n", "size=2"),
    ("up\nin 3 s\n# in 0 s\nin 1.5 s, in 9 s\n", r"pattern=in\s(?<size>\S+)"),
    ("#,size\n1,3\n2,0\n3,1.5\n", "size=size"),
    ("id,size\na,3\n\u{feff}id,size\nb,0\nc,1.5\n", "size=size"),
    ("id,agent,size\n1,a; 1; b,3\n2,a; 1; b,0\n3,a; 1; b,1.5\n", "size=3"),
    ("{\"size\":3}\n\n{\"size\":0}\n{\"size\":\"1.5\"}\n", ""),
    ("{\"id\":1,\"Size\":3}\n{\"size\":0,\"id\":2}\n{\"x\":[],\"size\":1.5}\n", "size=2"),
    ("{\"cpu\":{\"s\":3.000}}\n{\"cpu\":{\"s\":0}}\n{\"cpu.s\":1.500}\n", "size=cpu.s mark=comma"),
    (
        "[\n {\n  \"size\": 3,\n  \"q\": \"],\\\"{\"\n },\n {\"size\": 0, \"x\": [1, 2]}, {\"size\": 1.5}\n]\n",
        "size=size",
    ),
    ("[{\"size\":3}]\n[]\n[{\"size\":0},{\"size\":1.5},]", ""),
    ("// by hand\n[{\"size\":3},\n// it's [\"raw\n{\"size\":0}, # too\n{\"size\":1.5}]\n", ""),
    ("[3, 0,\n 1.5]\n", ""),
    ("[1] 3\n[2] 0\n[3] 1.5\n", "size=2"),
    (
        "msg=\"the size \\\" size=9\" size=3\nup\nsize=\"0\" q=\"open\nurl=/?size=9 SIZE=1.5, a=\n",
        "size=size",
    ),
    ("no size yet\nsent 7 bytes size=3\nsize=0\nsize=1.5\n", "size=size"),
    ("at=1 size=3000 ms status=200\nat=2 size=0s\nat=3 size=1500000µs\n", "size=size"),
    (
        "::1 [05/Jan/2025:10:00:00 -0500] \"GET /?a=1 HTTP/2\" \"x rt=9\" rt=3\n- rt=0\n- rt=1.5\n",
        "size=rt",
    ),
    (
        "INFO a{size=3 p=/{id}}:b: x\nINFO a{q=\"}\"}:b{size=0}: x\n\x1b[32mINFO\x1b[0m \x1b[3msize\x1b[0m\x1b[2m=\x1b[0m1.5\n",
        "size=size",
    ),
    ("note,size\nx size=9,3\nx size=9,0\nx size=9,1.5\n", "size=size"),
    ("q\tsize\n\"a\t3\nb\t0\n4\"\t1.5\n", "size=size quote=none"),
    ("kind,size\na,3\nb,?\na,0\nb,1,2\na,1.5\n", "size=2 where=kind=a"),
    ("in 1\nin 2\nout 1 3\nin 3\nin 4\nout 2 0\nout 3 1.5\n", "size=3 where=1=out"),
    (
        "{\"k\":1}\n{\"k\":2,\"size\":3}\n{\"k\":\"2\",\"size\":0}\n{}\n{\"k\":2,\"size\":1.5}\n",
        "size=size where=k=2",
    ),
    ("k=a size=3\nk=b size=9\nk=a size=0\nsize=9\nk=c size=1.5\n", "size=size where=k=a where=K=c"),
];

#[test]
fn every_layout_in_every_encoding_gives_the_same_sizes() {
    for &(text, flags) in FORMS {
        let marked = format!("\u{feff}{}", text.trim_start_matches('\u{feff}'));
        let (start, end) = text.as_bytes().split_at(3);
        for bytes in [
            text.as_bytes().to_vec(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            marked.replace('\n', "\r\n").into_bytes(),
            // The `é` is in a column that is not read.
            text.split('é').map(str::as_bytes).collect::<Vec<_>>().join(&0xe9),
            gzip(&utf16(&marked, u16::to_le_bytes)),
            [gzip(start), gzip(end)].concat(),
        ] {
            assert_sizes(bytes, flags, &[3.0, 0.0, 1.5]);
        }
    }
}

#[test]
fn thousands_are_read_where_they_leave_no_doubt() {
    assert_sizes("id,size\na,\"1,200\"\n", "size=2 mark=point", &[1200.0]);
    assert_sizes("id,size\na,\"1,200\"\n", "size=2 mark=comma", &[1.2]);
    assert_sizes("id,size\na,\"1,200.5\"\nb,\"1,000,000\"\n", "size=2", &[1200.5, 1e6]);
    assert_sizes("id;size\na;1.200,5\nb;1\u{a0}000\n", "size=2", &[1200.5, 1e3]);
    assert_sizes("1.200\n", "", &[1.2]);
}

#[test]
fn rows_after_the_sample_are_read_as_those_in_it() {
    let text = format!("id;size\r\n{}z;2,5\r\n", "a;1\r\n".repeat(30_000));
    assert_sizes(&text, "size=size", &[vec![1.0; 30_000], vec![2.5]].concat());
    assert_refused(text + "z;x", "size=size", "line 30003: invalid size");
}

#[test]
fn a_skipped_row_leaves_no_cell_behind() {
    let text = "at,size,kind\n1,1,b\nsoon,2,x\n3,?,y\n4,4,\n5,5\n6,6,a\n";
    let trace = read(text, "size=size time=at class=kind skip").unwrap();
    assert_eq!(trace.sizes.values, [1.0, 6.0]);
    assert_eq!(trace.times.unwrap().values, [0.0, 5.0]);
    assert_eq!(trace.classes.unwrap().into_sorted(), (vec!["a".into(), "b".into()], vec![1, 0]));
    assert!(trace.notes[0].starts_with("skipped 4 of 6 rows; the first: line 3: invalid time"));
}

#[test]
fn what_may_have_been_a_job_is_not_left_out_in_silence() {
    let notes = |text| read(text, "size=2").unwrap().notes.concat();
    assert!(notes("id,size\na,1\n#7,2\n").contains("could be jobs, 1 in all; the first is line 3"));
    assert!(notes("Requests\nid,size\na,1\n").contains("above line 2"));
    assert_eq!(notes("# Requests\nid,size\na,1\n"), "");
}

#[test]
fn bytes_that_are_not_utf_8_matter_only_in_the_chosen_columns() {
    let trace = read(b"agent,size\ncaf\xe9\",1\n\xff\xf0,2\n", "size=2").unwrap();
    assert_eq!((trace.sizes.values, trace.notes), (vec![1.0, 2.0], vec![]));
    let trace = read(b"kind,size\ncaf\xe9,1\n", "size=2 class=1").unwrap();
    assert_eq!(trace.classes.unwrap().into_sorted().0, ["caf\u{fffd}"]);
    assert!(trace.notes[0].contains("not UTF-8"));
    assert_refused(b"1ms\n5\xb5s\n", "", "save the file as UTF-8");
    assert_refused(b"id,Gr\xf6\xdfe\na,1\n", "size=Größe", "save the file as UTF-8");
    assert_refused(utf16("1\n2\n", u16::to_le_bytes), "", "UTF-16 with a byte-order mark");
}

#[test]
fn a_date_keeps_its_time_of_day_between_blanks() {
    let trace = read("2024-01-01 10:00:00 5\n2024-01-01 10:00:07 6\n", "size=3 time=1").unwrap();
    assert_eq!(trace.times.unwrap().values, [0.0, 7.0]);
}

#[test]
fn the_unit_is_given_exactly_once() {
    let seconds = |text, unit| read(text, "")?.sizes.into_seconds(unit, false);
    assert_eq!(seconds("1\n3\n", Some(0.5)).unwrap(), [0.5, 1.5]);
    assert_eq!(seconds("1s\n3s\n", None).unwrap(), [1.0, 3.0]);
    assert!(matches!(seconds("1\n3\n", None), Err(TraceError::NoUnit)));
    assert!(matches!(seconds("1s\n3s\n", Some(0.5)), Err(TraceError::TwoUnits)));
}
