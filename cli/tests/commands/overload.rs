//! `--patience` and `--latency-target`.

use serde_json::Value;

use crate::command::{assert_near, assert_refused, json, output, results};

const SHARES: [&str; 4] = ["in_time_share", "refused_share", "dropped_share", "given_up_share"];

fn sum_of_shares(row: &Value) -> Value {
    SHARES.iter().map(|key| row[key].as_f64().unwrap()).sum::<f64>().into()
}

#[test]
fn simulate_reports_goodput_by_class_and_a_class_keeps_its_own_times() {
    let line = "simulate --class a=const:1ms,latency-target=10ms --class b=const:1ms,patience=1ns \
                --patience 50ms --load 4 --jobs 5000 --policy fcfs";
    let report = json(line);
    let row = &results(&report)[0];
    let [a, b] = [0, 1].map(|class| &row["classes"][class]);
    assert!(a["refused_share"].as_f64().unwrap() > 0.0 && b["given_up_share"] == 1.0, "{row}");
    assert!(a["goodput"] == row["goodput"] && b["goodput"] == 0.0, "{row}");
    for figures in [row, a, b] {
        assert_near(&sum_of_shares(figures), 1.0, 1e-9);
    }
    let (table, _) = output(line);
    for heading in ["goodput", "in time", "refused", "dropped", "given"] {
        assert_eq!(table.matches(heading).count(), 2, "{heading} in {table}");
    }
}

#[test]
fn without_the_flags_there_is_no_goodput_and_an_overload_names_them() {
    for line in ["simulate --jobs 100", "bench --sizes const:100us --jobs 10 --runs 1"] {
        assert!(!output(&format!("{line} --policy fcfs --json")).0.contains("goodput"));
    }
    assert_refused(
        "simulate --load 2 --policy fcfs",
        &["unstable", "--patience", "--latency-target"],
    );
    assert_refused("simulate --patience 0s", &["--patience", "above zero"]);
    assert_refused("bench --class a=exp:1ms,latency-target=5", &["latency-target", "unit"]);
    assert_refused(
        "predict --class a=exp:1ms,patience=5ms --policy fcfs",
        &["patience", "simulate"],
    );
}

#[test]
fn bench_accounts_for_every_job_of_an_overload_in_every_mode() {
    let has_two_cores = core_affinity::get_core_ids().is_none_or(|cores| cores.len() > 1);
    let modes = ["", "--clock wall", "--no-checkpoints", "--cores 2"];
    for mode in modes.into_iter().filter(|mode| has_two_cores || !mode.contains("cores")) {
        let report = json(&format!(
            "bench --sizes const:500us --load 50 --jobs 100 --runs 1 --policy fcfs \
             --patience 4ms --latency-target 3ms {mode}"
        ));
        for row in results(&report) {
            assert_near(&sum_of_shares(row), 1.0, 1e-9);
            assert!(row["overloaded"] == false && row["mean_ratio"].is_null(), "{mode}: {row}");
            assert!(row["p99_response_s"].as_f64().is_none_or(|p99| p99 <= 4e-3), "{mode}: {row}");
            if row["runtime"] != "quantime" {
                assert!(
                    row["refused_share"] == 0.0 && row["dropped_share"] == 0.0,
                    "{mode}: {row}"
                );
            }
        }
    }
}

#[test]
fn bench_counts_a_job_that_outlasts_its_patience_as_given_up() {
    let report =
        json("bench --sizes const:1ms --patience 1ns --jobs 20 --load 2 --runs 1 --policy fcfs");
    for row in results(&report) {
        assert!(row["given_up_share"] == 1.0 && row["goodput"] == 0.0, "{row}");
        assert!(row["mean_response_s"].is_null(), "{row}");
    }
}
