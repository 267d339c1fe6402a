//! Predictions and advice from a recording that has polls and response times.

use serde_json::{Value, json};

use crate::command::{assert_near, assert_refused, json, output, read_file, results, write_file};

const WITH_POLLS: &str = include_str!("../fixtures/recording-v1-polls.jsonl");
const TUNE: &str = "tune --speed 1 --jobs 2000 --trace";

/// A service without preemption. In each `period`, one poll takes 20 ms, and ten pings wait in
/// the socket for its end. All ten are read before the first runs. The recorded response times of
/// the long jobs are `slower` times theirs.
fn recording(period: f64, slower: f64) -> String {
    let mut lines = vec![json!({
        "format": "quantime-recording", "version": 1, "policy": "auto", "cores": 1, "preemptive": false
    })];
    let mut job = |class: &str, arrival: f64, size: f64, response: f64| {
        lines.push(json!({
            "arrival_s": arrival, "size_s": size, "longest_poll_s": size, "response_s": response, "class": class
        }));
    };
    for start in (0..120).map(|round| f64::from(round) * period) {
        job("/report", start, 0.02, 0.02 * slower);
        for ping in (1..=10).map(f64::from) {
            let (spawned, finished) = (ping * 5e-6, 50e-6 + ping * 10e-6);
            job("/ping", start + 0.02 + spawned, 5e-6, finished - spawned);
        }
    }
    lines.iter().map(|line| format!("{line}\n")).collect()
}

fn routes(tuned: &Value) -> &[Value] {
    tuned["recording"]["routes"].as_array().unwrap()
}

#[test]
fn a_recording_with_polls_opens_whole() {
    write_file("polls.jsonl", WITH_POLLS);
    let tuned = json(&format!("{TUNE} polls.jsonl"));
    let present =
        json!({ "policy": "ps-fcfs:3", "cores": 2, "preemptive": true, "latency_target_s": 0.25 });
    assert_eq!((&tuned["recording"]["present"], &tuned["cores"]), (&present, &json!(2)));
    assert_eq!(tuned["recording"]["advised"]["latency_target_s"], 0.25);
    assert_eq!(tuned["workload"]["jobs"], 6);
    let [export, ping] = routes(&tuned) else { panic!("{tuned}") };
    assert_near(&ping["measured"]["mean_response_s"], 25e-6, 1e-9);
    assert_eq!((&export["jobs"], &export["trusted"]), (&json!(2), &json!(false)));
    // Its three jobs need 26 ms of the core, and wait 10 ms for I/O.
    assert_near(&export["present"]["mean_response_s"], 0.012, 0.02);
    assert!(tuned["warnings"].to_string().contains("too few jobs"));
}

#[test]
fn simulate_counts_the_wait_in_the_socket() {
    write_file("socket.jsonl", &recording(0.05, 1.0));
    let ping = |flags: &str| {
        let report = json(&format!("simulate --trace socket.jsonl --policy auto {flags}"));
        results(&report)[0]["classes"][0]["mean_response_s"].clone()
    };
    assert_near(&ping(""), 0.01, 0.05);
    assert!(ping("--preemptive true").as_f64().unwrap() < 0.001);
}

#[test]
fn long_polls_call_for_preemption() {
    write_file("long.jsonl", &recording(0.05, 1.0));
    let tuned = json(&format!("{TUNE} long.jsonl"));
    let ping = &routes(&tuned)[0];
    assert!(routes(&tuned).iter().all(|route| route["trusted"] == true), "{tuned}");
    assert_near(&ping["present_for_clients"]["mean_response_s"], 0.01, 0.05);
    assert!(ping["advised"]["mean_response_s"].as_f64().unwrap() < 0.001);
    let advised = &tuned["recording"]["advised"];
    assert_eq!((&advised["preemptive"], &advised["cores"]), (&json!(true), &json!(1)));
    assert!(advised["latency_target_s"].as_f64().unwrap() > 0.02);

    let (text, _) = output(&format!("{TUNE} long.jsonl --report long.html"));
    for page in [text, read_file("long.html")] {
        let places = ["Response times by route", ".preemptive() // new", "Sizes"];
        assert!(places.map(|words| page.find(words).expect(words)).is_sorted(), "{page}");
    }
}

#[test]
fn an_overload_calls_for_cores() {
    write_file("busy.jsonl", &recording(0.05, 1.0));
    let tuned = json(&format!("{TUNE} busy.jsonl --load 1.2"));
    assert_eq!(tuned["recording"]["advised"]["cores"], 2);
    assert!(tuned["recording"]["code"].as_str().unwrap().contains(".cores(2) // new"));
    let mean = |view: &str| routes(&tuned)[1][view]["mean_response_s"].as_f64().unwrap();
    assert!(mean("advised") < mean("present_for_clients") / 4.0);
}

#[test]
fn a_prediction_that_misses_the_measurement_is_not_trusted() {
    // On two cores, lost time is not put down to the requests.
    write_file("missed.jsonl", &recording(0.1, 2.0).replace("\"cores\":1", "\"cores\":2"));
    let tuned = json(&format!("{TUNE} missed.jsonl"));
    assert!(
        tuned["warnings"][0]
            .as_str()
            .unwrap()
            .contains("Do not trust the predictions for /report:")
    );
}

#[test]
fn a_flag_names_a_policy_that_the_recording_does_not() {
    write_file("unnamed.jsonl", &WITH_POLLS.replace("\"policy\":\"ps-fcfs:3\",", ""));
    assert!(output(&format!("{TUNE} unnamed.jsonl")).0.contains("--recorded-policy"));
    let tuned = json(&format!("{TUNE} unnamed.jsonl --recorded-policy las"));
    assert_eq!(tuned["recording"]["present"]["policy"], "las");
}

#[test]
fn a_recording_without_polls_gets_no_table_by_route() {
    write_file("plain.jsonl", include_str!("../fixtures/recording-v1.jsonl"));
    assert!(json(&format!("{TUNE} plain.jsonl"))["recording"].is_null());
    assert_refused(&format!("{TUNE} plain.jsonl --recorded-policy las"), &["response_s"]);
    assert_refused("simulate --trace plain.jsonl --preemptive true", &["longest_poll_s"]);
    write_file("spoilt.jsonl", &WITH_POLLS.replace("\"io_s\":0.006", "\"io_s\":-0.006"));
    assert_refused(&format!("{TUNE} spoilt.jsonl"), &["invalid io_s"]);
}
