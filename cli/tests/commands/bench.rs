//! `quantime bench`.

use crate::command::{assert_near, assert_refused, json, output, read_file, results, write_file};

/// Too little work in all to count as an overload, however slowly it runs.
const TINY: &str = "bench --sizes const:100us --jobs 40 --runs 2";

#[test]
fn json_has_a_row_for_each_policy_and_each_setting_of_tokio() {
    for clock in ["server", "wall"] {
        let report = json(&format!("{TINY} --policy fcfs,ps-fcfs:2,cbs --clock {clock}"));
        let text = |row: &serde_json::Value, key: &str| row[key].as_str().unwrap().to_owned();
        let names =
            results(&report).iter().map(|row| text(row, "runtime") + " " + &text(row, "policy"));
        assert_eq!(
            names.collect::<Vec<_>>().join(", "),
            "quantime fcfs, quantime ps-fcfs:2, quantime cbs, \
             tokio no-yield, tokio yield:50us, tokio yield:1ms"
        );
        for row in results(&report) {
            for key in ["mean_response_s", "p99_response_s", "p99_slowdown"] {
                assert!(row[key].as_f64().unwrap() > 0.0, "{key} in {row}");
            }
            assert_eq!(row["runs"].as_array().unwrap().len(), 2);
        }
        assert_eq!(results(&report)[0]["switches_per_job"], 0.0);
        assert_eq!(report["clock"]["kind"], clock);
    }
}

#[test]
fn several_cores_race_tokios_workers_if_there_are_as_many() {
    let allowed = core_affinity::get_core_ids().map_or(usize::MAX, |cores| cores.len());
    assert_refused(&format!("{TINY} --cores 0"), &["cores", "0"]);
    assert_refused(&format!("{TINY} --cores 1025"), &["cores", "1025"]);
    if allowed < 2 {
        return assert_refused(&format!("{TINY} --cores 2"), &["at most 1"]);
    }
    for clock in ["server", "wall"] {
        let report = json(&format!("{TINY} --cores 2 --policy auto,dih --clock {clock}"));
        assert_eq!((&report["cores"], results(&report).len()), (&2.into(), 5));
        for row in results(&report) {
            assert!(row["mean_response_s"].as_f64().unwrap() > 0.0, "{row}");
        }
    }
}

#[test]
fn the_table_names_each_contender() {
    let (table, _) = output(&format!("{TINY} --working-set 4KiB"));
    for word in ["p99", "las", "ps-fcfs:4", "yield:50us", "working set 4 KiB", "Server time"] {
        assert!(table.contains(word), "{word} in {table}");
    }
}

#[test]
fn a_run_that_cannot_keep_up_is_shown_as_overloaded() {
    let report = json("bench --sizes const:1ms --load 1000 --jobs 1000 --runs 1 --policy rr");
    for row in results(&report) {
        assert!(row["overloaded"] == true && row["mean_response_s"].is_null(), "{row}");
    }
}

#[test]
fn a_row_shows_its_prediction_where_there_is_one() {
    let report = json(&format!("{TINY} --load 0.5 --policy fcfs,rr,edf"));
    let predicted = |row: usize| &results(&report)[row]["predicted_response_s"];
    for (row, mean) in [(0, 150e-6), (1, 200e-6), (3, 150e-6)] {
        assert_near(predicted(row), mean, 1e-9);
    }
    assert!(predicted(2).is_null() && predicted(4).is_null());
}

#[test]
fn classes_and_loads_are_swept_and_dropped_jobs_miss_their_deadlines() {
    let classes = "--class hasty=const:100us,deadline=1ns --class calm=const:100us,deadline=1000s";
    for clock in ["server", "wall"] {
        let flags = format!("--jobs 40 --runs 1 --load 0.3,0.6 --policy dih,dlh --clock {clock}");
        let report = json(&format!("bench {classes} {flags} --plot bench.svg"));
        assert_eq!(results(&report).len(), 2 * 5);
        for row in results(&report) {
            let [hasty, calm] = [0, 1].map(|class| &row["classes"][class]);
            assert!(hasty["deadlines_met"] == 0.0 && calm["deadlines_met"] == 1.0, "{row}");
            assert_eq!(hasty["mean_response_s"].is_null(), row["runtime"] == "quantime");
        }
        assert!(read_file("bench.svg").contains("tokio no-yield"));
    }
}

#[test]
fn a_trace_gives_the_sizes() {
    write_file("bench.csv", "id,Cost\na,1\nb,3\n");
    let flags = "--trace bench.csv --size-column cost --unit 50us --jobs 20 --runs 1 --policy las";
    let workload = &json(&format!("bench {flags}"))["workload"];
    assert!((workload["mean_s"].as_f64().unwrap() - 100e-6).abs() < 1e-12);
    assert!((workload["scv"].as_f64().unwrap() - 0.25).abs() < 1e-12);
}

#[test]
fn bad_input_is_named_with_what_is_allowed() {
    write_file("negative.csv", "id,size\na,1\nb,-3\n");
    write_file("word.csv", "id,size\na,1\nb,many\n");
    for (flags, words) in [
        ("--policy ps-fcfs:0", ["\"0\"", "1 or more"]),
        ("--policy fifo", ["\"fifo\"", "ps-fcfs:N"]),
        ("--policy cbs:weight.a=0", ["\"0\"", "1e-9 to 1e12"]),
        ("--quantum 0us", ["'0us'", "above zero"]),
        ("--core 99999", ["99999", "may run on"]),
        ("--load -1", ["'-1'", "above zero"]),
        ("--jobs 0", ["'0'", "1..="]),
        ("--working-set 1TiB", ["'1TiB'", "256MiB"]),
        ("--sizes const:-1ms", ["\"-1ms\"", "not negative"]),
        ("--sizes zipf:2", ["\"zipf:2\"", "pareto:ALPHA"]),
        ("--sizes const:1e6s", ["under a day", "--scale-mean"]),
        ("--trace absent.csv", ["absent.csv", "os error 2"]),
        ("--trace word.csv --size-column cost", ["\"cost\"", "from 1 to 2"]),
        ("--trace word.csv --size-column 2", ["line 3: invalid size \"many\"", "a number"]),
        ("--trace negative.csv --size-column 2", ["\"-3\"", "not negative"]),
    ] {
        assert_refused(&format!("bench {flags}"), &words);
    }
}

#[test]
fn a_second_table_has_the_first_policy_on_jobs_with_no_checkpoints() {
    let line = format!("{TINY} --policy las,fcfs");
    let second = &json(&line)["without_checkpoints"];
    let policies = results(second).iter().map(|row| row["policy"].as_str().unwrap());
    assert_eq!(Vec::from_iter(policies), ["las", "inline", "spawn_blocking"]);
    assert!(second["workload"]["no_checkpoints"] == true && second["clock"]["kind"] == "wall");
    for flag in ["--checkpoints", "--no-checkpoints", "--clock server"] {
        assert!(json(&format!("{line} {flag}"))["without_checkpoints"].is_null(), "{flag}");
    }
}

#[test]
fn a_search_ends_at_either_end_of_its_loads_and_is_plotted() {
    let line = "bench --capacity --sizes const:100us --jobs 40 --runs 1 --max-slowdown 1e12";
    let report = json(&format!("{line} --load 0.6,0.2,0.4 --plot capacity.svg"));
    for row in results(&report).iter().chain(results(&report["without_checkpoints"])) {
        assert!(row["capacity"] == 0.6 && row["limit"] == "highest_load", "{row}");
        assert!(row["points"][0]["load"] == 0.4 && row["points"][0]["held"] == true, "{row}");
        assert_near(&row["jobs_per_s"], 6_000.0, 1e-9);
    }
    let svg = read_file("capacity.svg");
    for word in ["p99 slowdown", "quantime auto", "spawn_blocking, no checkpoints", "objective"] {
        assert!(svg.contains(word), "{word}");
    }
    // No job is answered, which meets no objective.
    let (table, _) = output(&format!("{line} --checkpoints --patience 1ns"));
    assert_eq!(table.matches("holds no load").count(), 4, "{table}");
}

#[test]
fn a_search_replays_a_trace() {
    let rows: String = (0..40).map(|at| format!("{at}s,{}us\n", 50 + at)).collect();
    write_file("capacity.csv", &format!("at,cpu\n{rows}"));
    let trace = "--trace capacity.csv --size-column cpu --time-column at";
    let report = json(&format!("bench --capacity {trace} --runs 1 --max-slowdown 1e12"));
    assert!(report["workload"]["jobs"] == 40 && results(&report)[0]["capacity"] == 0.96);
}

#[test]
fn a_search_that_cannot_work_is_refused() {
    for (flags, words) in [
        ("--capacity --max-slowdown 1", ["'1'", "above 1"]),
        ("--max-slowdown 5", ["required", "--capacity"]),
        ("--time 5s", ["required", "--capacity"]),
        ("--capacity --time 5s --jobs 100", ["--time", "--jobs"]),
        ("--capacity --jobs 5", ["5 jobs", "20 or more"]),
        ("--capacity --sizes const:1s", ["--time", "--scale-mean"]),
        ("--checkpoints --no-checkpoints", ["--checkpoints", "--no-checkpoints"]),
    ] {
        assert_refused(&format!("bench {flags}"), &words);
    }
}
