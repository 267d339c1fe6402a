//! `quantime calibrate` and `quantime tune`.

use crate::command::{
    FOLDER, assert_near, assert_refused, json, output, read_file, results, write_file,
};

const PROFILE: &str = include_str!("../../../model/tests/fixtures/profile-v1.json");

#[test]
fn a_calibration_is_saved_and_read_by_the_other_commands() {
    let report = json(
        "calibrate --working-set 1KiB,8KiB --quantum 50us,100us --sharing 2,8 --time 1ms -o made.json",
    );
    let counts: Vec<_> =
        report["speed"].as_array().unwrap().iter().map(|point| &point["n"]).collect();
    assert_eq!(counts, [1, 2, 8]);
    assert!(report["speed"][0]["s"] == 1.0 && report["speed"][2]["s"].as_f64().unwrap() > 0.0);
    assert!(
        report["curves"].as_array().unwrap().len() == 4
            && read_file("made.json").contains("\"version\": 1")
    );

    let predict = "predict --sizes exp:1ms --load 0.5 --policy fcfs --speed made.json";
    let (table, warnings) = output(&format!("{predict} --working-set 8KiB"));
    assert!(table.contains("2.00 ms") && warnings.is_empty(), "{table}{warnings}");
    assert_refused(predict, &["--working-set", "1 KiB, 8 KiB"]);
    assert_refused(
        &format!("{predict} --working-set 1KiB --quantum 1ms"),
        &["1ms", "[50µs, 100µs]"],
    );
}

#[test]
fn a_profile_from_another_cpu_is_used_with_a_warning() {
    write_file("foreign.json", &PROFILE.replace("Example", "\\u001b[31m"));
    let (text, warnings) =
        output("tune --sizes cox:500us,0.1,5ms --load 0.7 --speed foreign.json --jobs 20000");
    assert!(warnings.contains("another CPU") && !warnings.contains('\u{1b}'), "{warnings}");
    assert!(
        text.contains("working set of 256 KiB")
            && text.contains(".policy(quantime::policy::parse(\""),
        "{text}"
    );
}

#[test]
fn a_profile_saved_as_utf_16_is_read() {
    let bytes =
        format!("\u{feff}{PROFILE}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    std::fs::write(std::path::Path::new(FOLDER).join("wide.json"), bytes).unwrap();
    write_file("narrow.json", PROFILE);
    let predict = |file: &str| {
        json(&format!("predict --sizes exp:1ms --load 0.3 --policy ps --speed {file}"))
    };
    assert_eq!(predict("wide.json"), predict("narrow.json"));
}

#[test]
fn the_json_has_the_workload_the_best_cap_and_a_policy_that_parses() {
    let report = json("tune --sizes cox:0.5s,0.1,5s --load 0.6 --speed ratio:30,29 --jobs 20000");
    assert!(
        report["best_n"] == 6
            && report["first_unstable_n"] == 21
            && report["workload"]["jobs"].is_null()
    );
    assert_near(&report["workload"]["scv"], 5.0, 1e-9);
    let policy = report["recommended"].as_str().unwrap();
    assert_eq!(
        results(&json(&format!("simulate --jobs 10 --policy {policy}")))[0]["policy"],
        policy
    );
}

#[test]
fn every_form_of_the_advice_says_whether_to_keep_the_default() {
    let tune = "tune --load 0.8 --speed 1 --jobs 20000 --report advice.html";
    for (flags, policy, words) in [
        ("--class a=const:100us,share=9 --class b=const:5ms", "auto", "keep the default"),
        ("--sizes exp:1ms --goal p99", "fcfs", "use fcfs"),
    ] {
        let line = format!("{tune} {flags}");
        let report = json(&line);
        assert!(report["recommended"] == policy && report["keep_default"] == (policy == "auto"));
        assert_eq!(results(&report).last().unwrap()["policy"], "auto");
        assert_eq!(report["against_default"]["ratio"].as_f64().unwrap() > 1.0, policy == "auto");
        assert!(report["advice"].as_str().unwrap().contains(words));
        for text in [output(&line).0, read_file("advice.html")] {
            assert!(text.contains(words) && text.contains("times that of auto"), "{text}");
        }
    }
}

#[test]
fn a_trace_gives_the_count_and_the_load_and_bursts_get_a_warning() {
    let rows = (0..2_001).map(|row| format!("{},{}\n", row / 500, 1 + row % 2));
    write_file("bursts.csv", &format!("at,ms\n{}", rows.collect::<String>()));
    let flags = "tune --trace bursts.csv --size-column ms --unit 1ms --time-column at --time-unit 1s --speed 1 --jobs 5000";
    let report = json(flags);
    assert!(report["workload"]["jobs"] == 2_001 && report["best_n"] == 1);
    assert_near(&report["workload"]["load"], 0.75, 1e-3);
    assert!(output(flags).0.contains("far burstier than Poisson"));
}

#[test]
fn verify_runs_the_candidates() {
    let report = json("tune --sizes const:10us --load 0.1 --speed 1 --jobs 1000 --verify");
    let fcfs = &report["verified"][0];
    assert!(fcfs["policy"] == "fcfs" && fcfs.get("measured_mean_s").is_some());
    assert_near(&fcfs["predicted_mean_s"], 10.55e-6, 0.02);
}

#[test]
fn bad_input_is_named_with_what_is_allowed() {
    write_file("cut.json", &PROFILE[..200]);
    for (line, words) in [
        ("calibrate --quantum 0us", ["'0us'", "above zero"]),
        ("calibrate --sharing 0,8", ["[0, 8]", "from 1 to 1024"]),
        ("calibrate --working-set 256MiB", ["4GiB", "--sharing"]),
        ("tune --speed absent.json", ["absent.json", "a file of that name"]),
        ("tune --speed cut.json", ["cut.json", "`calibrate` saves"]),
        ("tune --load 1.2", ["unstable", "load 1.2"]),
        ("tune --load 0.5,0.6", ["2 loads", "expected one"]),
        ("tune --within 0", ["'0'", "percentage"]),
        ("tune --sizes exp:1s --verify", ["1.00 s", "--scale-mean"]),
    ] {
        assert_refused(line, &words);
    }
}

#[test]
fn a_pool_is_tuned_by_simulation_and_built_with_its_cores() {
    let flags = "tune --sizes cox:0.5s,0.1,5s --load 0.6 --speed ratio:30,29 --jobs 5000 --cores 2";
    let text = output(&format!("{flags} --report pool.html")).0;
    assert!(text.contains("2 simulated cores") && text.contains("    .cores(2)\n"), "{text}");
    assert!(!read_file("pool.html").contains("by formula"));
    let report = json(flags);
    assert!(report["cores"] == 2 && report["best_n"].as_u64() > Some(1), "{report}");
    assert_refused(
        "tune --sizes exp:1ms --speed 1 --cores 1024 --verify",
        &["cores 1024", "at most"],
    );
    assert_refused(&format!("{flags} --threads"), &["--cores", "--threads"]);
}
