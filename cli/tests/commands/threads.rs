//! `quantime tune --threads`.

use crate::command::{assert_refused, json, output, read_file, results, write_file};

const PROFILE: &str = include_str!("../../../model/tests/fixtures/profile-v1.json");
const WITH_THREADS: &str = include_str!("../../../model/tests/fixtures/profile-v1-threads.json");

#[test]
fn a_formula_gives_the_papers_n_and_the_line_to_paste() {
    let line = "tune --threads --sizes cox:0.5s,0.1,5s --load 0.6 --speed ratio:30,29 --jobs 20000";
    let report = json(line);
    assert!(report["best_n"] == 6 && report["recommended"] == "ps-fcfs:6");
    assert_eq!(report["workload"]["load"], 0.6);
    let policies = Vec::from_iter(results(&report).iter().map(|result| &result["policy"]));
    assert_eq!(policies, ["ps-fcfs:1", "ps-fcfs:6", "ps"]);
    let (text, _) = output(&format!("{line} --report threads.html"));
    assert!(text.trim_end().ends_with("quantime::Threads::builder(6).build()?;"), "{text}");
    assert!(text.contains("ideal sharing") && read_file("threads.html").contains("builder(6)"));
}

#[test]
fn a_profile_gives_the_threads_own_curve_and_time_slice() {
    write_file("threads.json", WITH_THREADS);
    let report = json(
        "tune --threads --sizes cox:5ms,0.1,50ms --load 0.7 --speed threads.json --jobs 20000",
    );
    assert!(report["quantum_s"] == 0.003 && report["first_unstable_n"].is_u64(), "{report}");
    assert!((2..8).contains(&report["best_n"].as_u64().unwrap()), "{report}");
    assert_eq!(results(&report)[2]["status"], "unstable");
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn a_saved_calibration_holds_the_threads() {
    output("calibrate --working-set 1KiB --quantum 50us --sharing 2 --time 1ms -o pool.json");
    let report = json("tune --threads --sizes const:1ms --load 0.1 --speed pool.json --jobs 1000");
    assert!(report["best_n"] == 1 && report["quantum_s"].is_f64(), "{report}");
}

#[test]
fn what_does_not_suit_threads_is_refused() {
    let mut only_threads: serde_json::Value = serde_json::from_str(WITH_THREADS).unwrap();
    only_threads["curves"] = serde_json::json!([]);
    write_file("only-threads.json", &only_threads.to_string());
    write_file("no-threads.json", PROFILE);
    for (flags, words) in [
        ("--threads --speed no-threads.json", ["no curve of OS threads", "`calibrate`"]),
        ("--speed only-threads.json", ["only of OS threads", "--threads"]),
        ("--threads --speed only-threads.json --working-set 1KiB", ["--working-set", "256 KiB"]),
        ("--threads --working-set 256MiB", ["4GiB", "--sharing"]),
        ("--threads --quantum 1ms", ["--quantum", "--threads"]),
        ("--threads --hints", ["--hints", "--threads"]),
        ("--threads --verify", ["--verify", "--threads"]),
        ("--threads --goal p99", ["--goal p99", "--threads"]),
    ] {
        assert_refused(&format!("tune {flags}"), &words);
    }
}
