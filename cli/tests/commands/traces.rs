//! Traces, from the flags to the report.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::command::{assert_near, assert_refused, json, output, results, write_file};

#[test]
fn a_trace_comes_from_standard_input() {
    let mut child = Command::new(env!("CARGO_BIN_EXE_quantime"))
        .args("predict --trace - --policy fcfs --json".split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"1ms\n3ms\n").unwrap();
    let report: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(report["workload"]["sizes"], "standard input");
    assert_near(&report["workload"]["mean_s"], 2e-3, 1e-12);
}

#[test]
fn a_class_column_gives_what_class_flags_do() {
    write_file("kinds.csv", "kind,size\nslow,9ms\nfast,1ms\nfast,1ms\nfast,1ms\n");
    let predict = |flags| json(&format!("predict --policy prio {flags}"));
    let traced = predict("--trace kinds.csv --size-column size --class-column kind");
    let typed = predict("--class fast=const:1ms,share=3 --class slow=const:9ms");
    let expected = results(&typed)[0]["mean_response_s"].as_f64().unwrap();
    assert_near(&results(&traced)[0]["mean_response_s"], expected, 1e-9);
}

#[test]
fn replayed_jobs_keep_their_classes() {
    write_file("kinds-at.csv", "at,kind,size\n0s,b,4s\n1s,a,1s\n20s,b,4s\n");
    let flags = "--trace kinds-at.csv --size-column size --class-column kind --time-column at";
    let report = json(&format!("simulate {flags} --policy fcfs"));
    assert_near(&results(&report)[0]["classes"][0]["mean_waiting_s"], 3.0, 1e-9);
}

#[test]
fn a_class_of_zero_sizes_counts_as_jobs_with_no_work() {
    write_file("zeros.csv", "kind,size\nping,0\nwork,2\nping,0\nwork,6\n");
    let flags = "--trace zeros.csv --size-column size --class-column kind --scale-mean 2ms";
    for command in ["predict", "simulate --jobs 200"] {
        let report = json(&format!("{command} {flags} --policy fcfs,las,gittins,prio,cmu,serpt"));
        assert_near(&report["workload"]["scv"], 1.5, 1e-9);
        assert!(results(&report).iter().all(|result| result["status"] == "ok"), "{report}");
    }
}

#[test]
fn skipping_is_asked_for_and_counted() {
    write_file("holes.csv", "size\n1ms\n?\n3ms\n");
    assert_refused("predict --trace holes.csv", &["line 3", "--skip-bad-rows"]);
    let (report, notes) = output("predict --trace holes.csv --skip-bad-rows");
    assert!(report.contains("mean 2.00 ms"), "{report}");
    assert!(notes.contains("skipped 1 of 3 rows"), "{notes}");
}

#[test]
fn names_reach_the_terminal_as_text() {
    write_file("escapes.csv", "kind,size\n\x1b[2Ja,1ms\n\"b\nc\",2ms\n");
    let (report, _) = output("predict --trace escapes.csv --size-column 2 --class-column 1");
    assert!(report.contains(r"\u{1b}[2Ja") && report.contains(r"b\nc"), "{report}");
    assert!(!report.contains('\x1b'));
    assert_refused("predict --trace absent\x1b[2J.csv", &[r"absent\u{1b}[2J.csv"]);
}

#[test]
fn jobs_that_all_arrive_at_once_are_replayed_but_have_no_load() {
    write_file("batch.csv", "at,size\n1s,1ms\n1s,2ms\n");
    let flags = "--trace batch.csv --size-column size --time-column at";
    assert!(output(&format!("simulate {flags}")).0.contains("all arriving at once"));
    for command in ["predict", "predict --cores 2", "simulate --load 0.5", "tune --speed 1"] {
        assert_refused(&format!("{command} {flags}"), &["arrival times", "all equal"]);
    }
}

#[test]
fn an_access_log_gives_routes_and_arrivals_that_do_not_queue_in_bursts() {
    let row = |job: usize| {
        let (second, path) = (job / 100, ["users", "posts"][job % 2]);
        format!(
            "::1 - - [05/Jan/2025:10:00:0{second} -0500] \"GET /{path}/{job}?a=1 HTTP/1.1\" 200 \"a, b\" 0.002\n"
        )
    };
    write_file("access.log", &(0..500).map(row).collect::<String>());
    let line = "simulate --trace access.log --size-column 9 --unit 1s --time-column 4 --class-column 6 --policy fcfs";
    let (report, notes) = output(line);
    assert!(report.contains("GET /users/{id}") && notes.contains("whole seconds"), "{notes}");
    // At a load of 0.2, random arrivals wait for an eighth of a job. A burst waits for 49.5 jobs.
    assert_near(&results(&json(line))[0]["mean_response_s"], 2.25e-3, 0.05);
    let exact = json(&format!("{line} --time-resolution 0"));
    assert_near(&results(&exact)[0]["mean_response_s"], 101e-3, 1e-6);
}

#[test]
fn every_command_takes_where() {
    write_file("mixed.log", "kind=job cpu=10us\nkind=gc cpu=9s\nkind=job cpu=30us\n");
    for command in [
        "predict",
        "simulate --jobs 200",
        "bench --jobs 200 --policy fcfs",
        "tune --speed 1 --jobs 1000",
    ] {
        let line = format!("{command} --trace mixed.log --size-column cpu --where");
        assert_near(&json(&format!("{line} kind=job"))["workload"]["mean_s"], 20e-6, 1e-9);
        assert_refused(&format!("{line} kind=jobs"), &["no row matches", r#"["gc", "job"]"#]);
    }
    assert_refused("predict --trace mixed.log --where kind", &["COLUMN=VALUE"]);
    assert_refused("predict --where kind=job", &["--trace"]);
}

#[test]
fn a_pattern_takes_the_place_of_the_column_flags() {
    write_file("timers.log", "at:0 0/10/11\nat:4 0/30/31\n");
    let line = r"simulate --trace timers.log --unit 1ms --pattern at:(?<time>\d+).*/(?<size>\d+)/";
    let workload = &json(&format!("{line} --time-unit 1s"))["workload"];
    assert_near(&workload["mean_s"], 20e-3, 1e-9);
    assert_near(&workload["loads"][0], 0.01, 1e-9);
    for flag in ["--size-column", "--time-column", "--class-column"] {
        assert_refused(&format!("{line} {flag} 1"), &["--pattern", flag]);
    }
    assert_refused("predict --trace timers.log --size-column 2", &["line 1", "--pattern"]);
    assert_refused("predict --trace timers.log --time-unit 1s", &["--time-column", "--pattern"]);
}

#[test]
fn response_times_get_a_warning() {
    let rows: String = (0..100).map(|second| format!("{second}s,3s,3s\n")).collect();
    write_file("slow.csv", &format!("at,latency,ms\n{rows}"));
    let notes = |flags| output(&format!("simulate --policy fcfs --trace slow.csv {flags}")).1;
    assert!(notes("--size-column 2 --jobs 200").contains(r#""latency" sounds like response time"#));
    let overlap = notes("--size-column ms --time-column at --cores 2");
    assert!(overlap.contains("more than 2 cores") && overlap.contains("a column of CPU time"));
    assert_eq!(notes("--size-column ms --time-column at --cores 4"), "");
}
