//! The flag `--no-checkpoints` of each command.

use serde_json::Value;

use crate::command::{assert_near, assert_refused, json, output, read_file, results, write_file};

const WITH_THREADS: &str = include_str!("../../../model/tests/fixtures/profile-v1-threads.json");
const PREEMPTED: &str = include_str!("../../../model/tests/fixtures/profile-v1-preempted.json");

/// Too little work in all to count as an overload, however slowly it runs.
const TINY: &str = "bench --no-checkpoints --sizes const:1ms --jobs 8 --load 0.5 --runs 2";

fn names(report: &Value) -> Vec<String> {
    let text = |row: &Value, key: &str| row[key].as_str().unwrap().to_owned();
    results(report).iter().map(|row| text(row, "runtime") + " " + &text(row, "policy")).collect()
}

#[test]
fn bench_races_preemption_against_inline_spawn_blocking_and_rayon() {
    let allowed = core_affinity::get_core_ids().map_or(1, |cores| cores.len());
    for cores in 1..=allowed.min(2) {
        let report = json(&format!("{TINY} --policy auto,rr --max-long-polls 2 --cores {cores}"));
        assert_eq!(
            names(&report).join(", "),
            "quantime auto, quantime rr, tokio inline, tokio spawn_blocking, rayon spawn_fifo"
        );
        for row in results(&report) {
            assert!(row["mean_response_s"].as_f64().unwrap() > 0.0, "{row}");
            assert!(row["mean_ratio"]["median"].is_f64() && row["switches_per_job"].is_null());
            assert_eq!(row["runs"].as_array().unwrap().len(), 2);
        }
        let (workload, clock) = (&report["workload"], &report["clock"]);
        assert!(workload["no_checkpoints"] == true && workload["max_long_polls"] == 2);
        assert!(clock["kind"] == "wall" && clock["lost_s"].is_null(), "{clock}");
    }
}

#[test]
fn the_table_says_what_was_raced() {
    let (table, _) = output(&format!("{TINY} --policy las --max-long-polls 3 --working-set 4KiB"));
    for word in ["no checkpoints", "max_long_polls 3", "spawn_blocking", "best peer", "Wall time"] {
        assert!(table.contains(word), "{word} in {table}");
    }
    assert!(!table.contains("NaN"), "{table}");
}

#[test]
fn only_peers_that_serve_in_order_have_a_prediction() {
    let report = json(&format!("{TINY} --policy rr"));
    let predicted = |row: usize| &results(&report)[row]["predicted_response_s"];
    assert!(predicted(0).is_null() && predicted(2).is_null());
    assert_near(predicted(1), 1.5e-3, 1e-9);
    assert_near(predicted(3), 1.5e-3, 1e-9);
}

#[test]
fn every_contender_stops_when_it_is_overloaded() {
    let flags = "--sizes const:1ms --load 1000 --jobs 1000 --runs 1 --policy rr";
    for row in results(&json(&format!("bench --no-checkpoints {flags}"))) {
        assert!(row["overloaded"] == true && row["mean_response_s"].is_null(), "{row}");
    }
}

#[test]
fn tune_gives_the_papers_n_as_max_long_polls() {
    let line =
        "tune --no-checkpoints --sizes cox:0.5s,0.1,5s --load 0.6 --speed ratio:30,29 --jobs 20000";
    let report = json(line);
    assert!(report["best_n"] == 6 && report["quantum_s"] == 0.001, "{report}");
    let (text, _) = output(&format!("{line} --report long-polls.html"));
    let lines = "builder()\n    .preemptive()\n    .max_long_polls(6)\n    .build()?;";
    assert!(text.trim_end().ends_with(lines) && text.contains("max_long_polls to 6"), "{text}");
    assert!(read_file("long-polls.html").contains(".max_long_polls(6)"));
}

#[test]
fn a_profile_gives_the_curve_and_the_slice_of_preemption() {
    write_file("preempted.json", PREEMPTED);
    let flags = "--no-checkpoints --speed preempted.json --sizes cox:5ms,0.1,50ms --load 0.7";
    let advice = json(&format!("tune {flags} --jobs 20000"));
    assert!(advice["quantum_s"] == 0.0007 && advice["first_unstable_n"].is_u64(), "{advice}");
    assert!((2..8).contains(&advice["best_n"].as_u64().unwrap()), "{advice}");

    let predicted = json(&format!("predict {flags} --policy ps-fcfs:2,ps-fcfs:8"));
    let statuses = Vec::from_iter(results(&predicted).iter().map(|row| &row["status"]));
    assert_eq!(statuses, ["ok", "unstable"]);

    let policies = "rr,rr:quantum=700us,rr:quantum=5ms";
    let flags = flags.replace("0.7", "0.3");
    let simulated = json(&format!("simulate {flags} --jobs 2000 --policy {policies}"));
    let switches = |row: usize| results(&simulated)[row]["switches_per_job"].as_f64().unwrap();
    assert!(switches(0) == switches(1) && switches(0) > switches(2), "{simulated}");
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn a_saved_calibration_holds_preemption_beside_the_rest() {
    let flags = "--working-set 1KiB --quantum 50us --sharing 2 --time 1ms -o opaque.json";
    let (table, _) = output(&format!("calibrate --no-checkpoints {flags}"));
    assert!(table.contains("under preemption, with a time slice"), "{table}");
    let profile: Value = serde_json::from_str(&read_file("opaque.json")).unwrap();
    for key in ["curves", "os_threads", "preempted"] {
        assert_eq!(profile[key][0]["speed"][1]["n"], 2, "{key} in {profile}");
    }
    let advice =
        json("tune --no-checkpoints --sizes const:1ms --load 0.1 --speed opaque.json --jobs 1000");
    assert_near(&advice["quantum_s"], profile["preempted"][0]["slice_s"].as_f64().unwrap(), 1e-5);
}

#[test]
fn flags_that_cannot_work_together_are_refused() {
    write_file("only-preempted.json", PREEMPTED);
    write_file("not-preempted.json", WITH_THREADS);
    let no_curve = ["no curve of preemption", "`calibrate --no-checkpoints`"];
    for (line, words) in [
        ("bench --no-checkpoints --clock server", ["--clock server", "--clock wall"]),
        ("bench --max-long-polls 4", ["required", "--no-checkpoints"]),
        ("bench --no-checkpoints --max-long-polls 0", ["'0'", "1..=1024"]),
        ("tune --no-checkpoints --threads", ["--threads", "--no-checkpoints"]),
        ("tune --no-checkpoints --quantum 1ms", ["--quantum", "--no-checkpoints"]),
        ("tune --no-checkpoints --cores 2", ["--cores", "one core"]),
        ("tune --no-checkpoints --hints", ["--hints", "--no-checkpoints"]),
        ("tune --no-checkpoints --goal p99", ["--goal p99", "--no-checkpoints"]),
        ("tune --no-checkpoints --verify", ["--verify", "--max-long-polls"]),
        ("tune --no-checkpoints --speed not-preempted.json", no_curve),
        ("predict --no-checkpoints --speed not-preempted.json", no_curve),
        ("predict --speed only-preempted.json", ["preemption", "--no-checkpoints"]),
        ("predict --no-checkpoints --cores 2", ["--cores", "--no-checkpoints"]),
        ("simulate --no-checkpoints", ["--speed FILE", "`calibrate --no-checkpoints`"]),
        ("simulate --no-checkpoints --quantum 1ms", ["--quantum", "--no-checkpoints"]),
    ] {
        assert_refused(line, &words);
    }
}
