//! `--tasks`, and `tasks=` in `--class`.

use crate::command::{assert_near, assert_refused, json, output, results};

#[test]
fn simulate_splits_jobs_and_a_class_keeps_its_own_number() {
    let line = "simulate --class a=const:8ms --class b=const:8ms,tasks=1 --class c=const:8ms,tasks=2 \
                --tasks 8 --cores 4 --load 0.0001 --jobs 100 --policy fcfs";
    let report = json(line);
    let row = &results(&report)[0];
    assert_eq!(row["finished"], 100);
    for (class, slowdown) in [0.25, 1.0, 0.5].into_iter().enumerate() {
        assert_near(&row["classes"][class]["mean_slowdown"], slowdown, 0.01);
    }
    assert!(output(line).0.contains("100 jobs of 1 to 8 tasks"));
}

#[test]
fn one_task_is_the_default() {
    let line = "simulate --cores 2 --jobs 100 --policy auto";
    assert_eq!(output(&format!("{line} --tasks 1")), output(line));
    assert!(output(&format!("{line} --tasks 3")).0.contains("100 jobs of 3 tasks"));
}

#[test]
fn a_bad_number_of_tasks_is_refused() {
    for value in ["0", "-1", "1.5", "10001", "many"] {
        for flag in ["--tasks ", "--class a=exp:1ms,tasks="] {
            assert_refused(&format!("simulate {flag}{value}"), &["tasks", value, "1 to 10000"]);
        }
    }
}

#[test]
fn only_simulate_takes_jobs_of_several_tasks() {
    for command in ["predict --policy fcfs", "bench", "tune"] {
        assert_refused(&format!("{command} --tasks 2"), &["--tasks"]);
        assert_refused(&format!("{command} --class a=exp:1ms,tasks=2"), &["task", "`simulate`"]);
    }
}
