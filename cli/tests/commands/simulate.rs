//! `quantime simulate`.

use crate::command::{assert_near, assert_refused, json, output, results, write_file};

#[test]
fn a_run_has_an_interval_and_percentiles_and_repeats_from_its_seed() {
    let run = |seed: u32| {
        json(&format!(
            "simulate --sizes exp:1ms --load 0.5 --policy fcfs --jobs 100000 --seed {seed}"
        ))
    };
    let report = run(1);
    let row = &results(&report)[0];
    assert_near(&row["mean_response_s"], 0.002, 0.03);
    assert_near(&row["p99_response_s"], 0.002 * 100_f64.ln(), 0.05);
    assert_near(&row["mean_response_margin_s"], 40e-6, 0.5);
    assert!(report == run(1) && report != run(2));
}

#[test]
fn a_trace_is_replayed_at_its_own_times_or_at_a_load() {
    write_file(
        "replay.csv",
        "at,ms\n2024-01-01T00:00:01Z,1000\n2024-01-01T00:00:00Z,3000\n2024-01-01T00:00:10Z,1000\n",
    );
    let flags = "simulate --trace replay.csv --size-column ms --unit 1ms --time-column at --policy fcfs,srpt";
    let report = json(flags);
    assert_near(&results(&report)[0]["load"], 0.5, 1e-9);
    assert_near(&results(&report)[0]["mean_response_s"], 7.0 / 3.0, 1e-9);
    assert_near(&results(&report)[1]["mean_response_s"], 6.0 / 3.0, 1e-9);
    assert_near(
        &results(&json(&format!("{flags} --load 0.25")))[0]["mean_response_s"],
        6.0 / 3.0,
        1e-9,
    );
}

#[test]
fn deadlines_are_reported_by_class() {
    let classes = "--class hasty=const:1ms,deadline=500us --class calm=const:1ms,deadline=1s --class none=const:1ms";
    let report = json(&format!("simulate {classes} --policy dih --jobs 3000"));
    let met: Vec<_> = (0..3)
        .map(|class| results(&report)[0]["classes"][class]["deadlines_met"].as_f64())
        .collect();
    assert_eq!(met, [Some(0.0), Some(1.0), None]);
}

#[test]
fn a_tail_too_heavy_for_the_run_gets_a_warning() {
    let flags = "simulate --sizes pareto:1.1,1ms,1000s --policy las --jobs 1000";
    assert!(output(flags).0.contains("too short for the tail"));
    assert!(output(&format!("{flags} --json")).1.contains("warning: the run is too short"));
}

#[test]
fn bad_input_is_named_with_what_is_allowed() {
    write_file("times.csv", "at,size\n1,1ms\nsoon,1ms\n");
    for (flags, words) in [
        ("--cores 0", ["'0'", "1 to 1024"]),
        ("--cores 1025", ["'1025'", "1 to 1024"]),
        ("--cores -2", ["'-2'", "1 to 1024"]),
        ("--jobs 0", ["'0'", "1..="]),
        ("--switch-cost 5us --policy rr", ["\"rr\"", "a policy with a quantum"]),
        ("--load 1 --policy fcfs", ["unstable", "load 1"]),
        (
            "--trace times.csv --size-column size --time-column at",
            ["line 3: invalid time \"soon\"", "ISO 8601"],
        ),
        ("--time-column at", ["--trace", "required"]),
    ] {
        assert_refused(&format!("simulate {flags}"), &words);
    }
}

#[test]
fn a_pool_takes_the_load_for_each_core() {
    let flags = "--sizes exp:1s --load 0.8 --cores 10";
    let report = json(&format!("simulate {flags} --policy fcfs --jobs 200000"));
    let theory = json(&format!("predict {flags}"));
    assert!(report["cores"] == 10 && theory["cores"] == 10);
    for key in ["mean_response_s", "mean_jobs"] {
        assert_near(&results(&report)[0][key], results(&theory)[1][key].as_f64().unwrap(), 0.03);
    }
    assert_near(&results(&report)[0]["utilisation"], 0.8, 0.01);
}

#[test]
fn a_pool_says_that_it_is_simulated_and_what_stands_in_for_an_ideal_policy() {
    let flags = "simulate --sizes exp:1ms --cores 4 --jobs 2000";
    let text = output(flags).0;
    assert!(text.contains("load 0.8, 4 simulated cores") && text.contains("quantum"), "{text}");
    let report = json(flags);
    let quanta = results(&report).iter().map(|row| row["stand_in_quantum_s"].as_f64());
    assert!(quanta.eq([None, Some(50e-6), Some(50e-6), Some(50e-6), None]));
}

#[test]
fn a_trace_keeps_its_times_on_a_pool() {
    write_file("pooled.csv", "at,size\n0s,4s\n1s,4s\n8s,4s\n");
    let flags = "--trace pooled.csv --size-column size --time-column at --policy fcfs --cores 2";
    let report = json(&format!("simulate {flags}"));
    assert_near(&results(&report)[0]["load"], 0.75, 1e-9);
    assert_near(&results(&report)[0]["mean_response_s"], 4.0, 1e-9);
    // The third now arrives at 2 s, and waits for 2 s.
    let faster = json(&format!("simulate {flags} --load 3"));
    assert_near(&results(&faster)[0]["mean_response_s"], 14.0 / 3.0, 1e-9);
}
