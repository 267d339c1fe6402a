//! Recordings, from the flags to the report.

use crate::command::{assert_near, assert_refused, json, output, results, write_file};

const VERSION_1: &str = include_str!("../fixtures/recording-v1.jsonl");
/// The sum of its 40 sizes, and the time from its first arrival to its last.
const WORK: f64 = 0.057901898;
const SPAN: f64 = 0.066749373;

fn recording(jobs: &[(f64, f64, &str)]) -> String {
    let line = |&(arrival, size, class): &(f64, f64, &str)| {
        format!("{}\n", serde_json::json!({ "arrival_s": arrival, "size_s": size, "class": class }))
    };
    format!("{}\n{}", VERSION_1.lines().next().unwrap(), String::from_iter(jobs.iter().map(line)))
}

#[test]
fn version_1_opens_whole_with_no_other_flag() {
    write_file("v1.jsonl", VERSION_1);
    let tuned = json("tune --trace v1.jsonl --speed 1 --jobs 2000");
    assert_eq!(tuned["workload"]["jobs"], 40);
    assert_near(&tuned["workload"]["mean_s"], WORK / 40.0, 1e-9);
    assert_near(&tuned["workload"]["load"], WORK / SPAN, 1e-9);
    for command in ["predict", "simulate", "bench --runs 1"] {
        let report = json(&format!("{command} --trace v1.jsonl --policy fcfs"));
        assert_near(&report["workload"]["loads"][0], WORK / SPAN, 1e-9);
        let classes = &results(&report)[0]["classes"];
        assert!(classes[0]["name"] == "/ping" && classes[1]["name"] == "/résumé", "{report}");
    }
    let (_, notes) = output("predict --trace v1.jsonl");
    for expected in ["1 of 40 jobs were cancelled", "dropped 10 of 50 jobs", "load by about 20.0%"]
    {
        assert!(notes.contains(expected), "{notes}");
    }
}

#[test]
fn flags_may_scale_a_recording_but_not_contradict_it() {
    write_file("flags.jsonl", VERSION_1);
    let line = |flags: &str| format!("predict --policy fcfs --trace flags.jsonl {flags}");
    let scaled = &json(&line("--scale-mean 1s"))["workload"];
    assert_near(&scaled["mean_s"], 1.0, 1e-9);
    assert_near(&scaled["loads"][0], WORK / SPAN, 1e-9);
    assert_eq!(json(&line("--load 0.3"))["workload"]["loads"][0], 0.3);
    let agreeing = "--size-column size_s --unit 1s --time-column arrival_s --class-column class";
    assert_eq!(json(&line(agreeing)), json(&line("")));
    for (flags, flag) in [
        ("--unit 1ms", "--unit"),
        ("--size-column 1", "--size-column"),
        ("--time-column size_s", "--time-column"),
        ("--time-column arrival_s --time-unit 1ms", "--time-unit"),
        ("--class-column cancelled", "--class-column"),
        ("--delimiter comma", "--delimiter"),
        ("--decimal-mark comma", "--decimal-mark"),
    ] {
        assert_refused(&line(flags), &["is a recording", &format!("leave out {flag}")]);
    }
}

#[test]
fn a_recording_too_short_for_a_load_takes_the_usual_one() {
    let burst = [(0.0, 0.002, "a"), (0.001, 0.002, "a"), (0.003, 0.002, "a")];
    for jobs in [&burst[..1], &burst] {
        write_file("short.jsonl", &recording(jobs));
        let tune = "tune --trace short.jsonl --speed 1 --jobs 1000";
        assert!(output(tune).1.contains("too short to give a load"));
        assert_eq!(json(tune)["workload"]["load"], 0.8);
        assert_eq!(json(&format!("{tune} --load 0.5"))["workload"]["load"], 0.5);
    }
}

#[test]
fn an_overloaded_recording_points_to_the_flag() {
    let jobs = Vec::from_iter((0..41).map(|job| (f64::from(job), 2.0, "a")));
    write_file("overloaded.jsonl", &recording(&jobs));
    assert_refused("tune --trace overloaded.jsonl --speed 1", &["load of 2.05", "--load"]);
}

#[test]
fn any_class_name_goes_through_every_command() {
    let names = ["", " ", "1", "1.0", "a\nb", r"a\nb", "\"", "\u{1b}[2J", "default"];
    let jobs =
        Vec::from_iter(names.iter().zip(0..).map(|(&name, at)| (f64::from(at) * 1e-3, 1e-4, name)));
    write_file("names.jsonl", &recording(&jobs));
    for command in ["predict", "simulate", "bench --runs 1"] {
        let line = format!("{command} --trace names.jsonl --policy prio");
        assert_eq!(results(&json(&line))[0]["classes"].as_array().unwrap().len(), names.len());
        assert!(!output(&line).0.contains('\u{1b}'));
    }
}
