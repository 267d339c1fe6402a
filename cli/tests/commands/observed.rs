//! What `tune` says of a recording made on tokio, and of one that misses much of the CPU time.

use serde_json::{Value, json};

use crate::command::{assert_near, assert_refused, json, output, read_file, write_file};

const OBSERVED: &str = include_str!("../fixtures/recording-v1-observed.jsonl");
const UNSEEN: &str = include_str!("../fixtures/recording-v1-unseen.jsonl");

/// One core, on which these jobs recur each second. Each has its class, arrival, size, offloaded
/// time and response time, in milliseconds.
fn recurring(jobs: &[(&str, [f64; 4])]) -> String {
    let mut text = OBSERVED.lines().next().unwrap().replace("\"cores\":2", "\"cores\":1");
    for start in (0..100).map(f64::from) {
        for (class, times) in jobs {
            let [arrival, size, offloaded, response] = times.map(|millis| millis / 1e3);
            let job = json!({
                "arrival_s": start + arrival, "size_s": size, "longest_poll_s": size,
                "offloaded_s": offloaded, "response_s": response, "class": class
            });
            text += &format!("\n{job}");
        }
    }
    text
}

fn tune(name: &str, recording: &str) -> Value {
    write_file(name, recording);
    json(&format!("tune --trace {name}"))
}

fn mean<'a>(tuned: &'a Value, route: usize, view: &str) -> &'a Value {
    &tuned["routes"][route][view]["mean_response_s"]
}

#[test]
fn every_form_leads_with_the_gain() {
    let tuned = tune("observed.jsonl", OBSERVED);
    assert_eq!((&tuned["verdict"], &tuned["cores"]), (&json!("gain"), &json!(2)), "{tuned}");
    assert_eq!(tuned["overall"]["jobs"], 61);
    let (text, notes) = output("tune --trace observed.jsonl --report observed.html");
    assert!(notes.contains("size limit") && !notes.contains("no known key"), "{notes}");
    assert!(!notes.contains("outside jobs"), "{notes}");
    for page in [text, read_file("observed.html")] {
        let places = ["would gain.", "For all routes", "For /ping, the mean falls", "by route"];
        assert!(places.map(|words| page.find(words).expect(words)).is_sorted(), "{page}");
    }
}

#[test]
fn the_wait_for_a_worker_is_gained_and_io_is_not() {
    // The look-up starts when the report ends, and then waits 30 ms for a database.
    let jobs = [("/report", [0.0, 100.0, 0.0, 100.0]), ("/lookup", [100.0, 1.0, 0.0, 31.0])];
    let tuned = tune("inline.jsonl", &recurring(&jobs));
    assert_eq!(tuned["verdict"], "gain");
    assert_near(mean(&tuned, 0, "measured"), 0.031, 1e-6);
    assert_near(mean(&tuned, 0, "on_tokio"), 0.081, 0.01);
    assert_near(mean(&tuned, 0, "switched"), 0.031, 0.05);
}

#[test]
fn a_wait_that_a_long_poll_drew_out_is_gained() {
    // Each query takes 2 ms, but one is seen to end only when the report does.
    let mut text = recurring(&[("/report", [1.0, 100.0, 0.0, 100.0])]);
    for start in (0..100).map(f64::from) {
        for (arrival, wait) in [(0.0, 0.1005), (0.5, 0.002)] {
            let job = json!({
                "arrival_s": start + arrival, "size_s": 0.001, "longest_poll_s": 0.0005,
                "response_s": wait + 0.001, "waits_s": [[0.0005, wait]], "class": "/lookup"
            });
            text += &format!("\n{job}");
        }
    }
    let tuned = tune("drawn-out.jsonl", &text);
    assert_near(mean(&tuned, 0, "on_tokio"), 0.05225, 0.01);
    assert_near(mean(&tuned, 0, "switched"), 0.003, 0.2);
}

#[test]
fn offloaded_work_shares_the_cpu_and_holds_up_no_worker() {
    let jobs = [
        ("/report", [0.0, 100.0, 100.0, 111.0]),
        ("/hash", [20.0, 10.0, 10.0, 20.0]),
        ("/ping", [60.0, 1.0, 0.0, 1.0]),
    ];
    let tuned = tune("offloaded.jsonl", &recurring(&jobs));
    assert_near(mean(&tuned, 0, "on_tokio"), 0.02, 0.01);
    assert_near(mean(&tuned, 0, "switched"), 0.01, 0.1);
    assert_near(mean(&tuned, 1, "on_tokio"), 0.001, 0.01);
    assert_eq!(tuned["warnings"], json!([]));
}

#[test]
fn slow_responses_with_no_queue_gain_nothing() {
    let jobs = [("/report", [0.0, 100.0, 0.0, 400.0]), ("/ping", [500.0, 1.0, 0.0, 50.0])];
    assert_eq!(tune("idle.jsonl", &recurring(&jobs))["verdict"], "no_gain");
    let jobs = [("/a", [0.0, 100.0, 0.0, 100.0]), ("/a", [100.0, 100.0, 0.0, 100.0])];
    let tuned = tune("alike.jsonl", &recurring(&jobs));
    assert!(tuned["advice"].as_str().unwrap().contains("would gain nothing"), "{tuned}");
}

#[test]
fn tokio_is_not_taken_to_be_slower_than_it_was() {
    let jobs = [("/report", [0.0, 100.0, 0.0, 100.0]), ("/ping", [50.0, 1.0, 0.0, 1.0])];
    let tuned = tune("faster.jsonl", &recurring(&jobs));
    assert_near(mean(&tuned, 0, "on_tokio"), 0.001, 0.01);
    assert_ne!(tuned["verdict"], "gain");
    assert!(tuned["warnings"].to_string().contains("Do not trust the predictions for /ping:"));
}

#[test]
fn unseen_time_stops_the_advice() {
    let tuned = tune("unseen.jsonl", UNSEEN);
    assert_eq!(tuned["verdict"], "unknown");
    assert_near(&tuned["cpu_time"]["unseen_s"], 1.584, 1e-9);
    let (text, _) = output("tune --trace unseen.jsonl --report unseen.html");
    for page in [text, read_file("unseen.html"), tuned.to_string()] {
        let words = ["99.0% of its CPU time outside jobs", "quantime::spawn_sync", "rayon"];
        assert!(words.iter().all(|words| page.contains(words)), "{page}");
        assert!(!page.contains("I/O") && !page.contains("builder()"), "{page}");
    }
    let tuned = tune("unseen-observed.jsonl", &format!("{OBSERVED}{{\"unseen_s\":5}}\n"));
    assert_eq!(
        (&tuned["verdict"], &tuned["overall"]["switched"]),
        (&json!("unknown"), &Value::Null)
    );

    let tuned = json("tune --trace unseen.jsonl --load 0.7 --speed 1 --jobs 2000");
    assert!(tuned["recommended"].is_string());
    assert!(tuned["warnings"][0].as_str().unwrap().contains("outside jobs"));
}

#[test]
fn every_reader_notes_unseen_time() {
    write_file("noted.jsonl", UNSEEN);
    for command in ["predict", "simulate", "predict --where class=/ping"] {
        let (_, notes) = output(&format!("{command} --trace noted.jsonl --policy fcfs"));
        assert!(notes.contains("99.0% of its CPU time outside jobs"), "{notes}");
    }
    write_file("negative.jsonl", &UNSEEN.replace("0.792", "-0.792"));
    assert_refused("predict --trace negative.jsonl", &["line 10: invalid unseen_s"]);
}
