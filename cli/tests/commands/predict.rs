//! `quantime predict` and `quantime policies`.

use crate::command::{assert_near, assert_refused, json, output, read_file, results};

const TWO_CLASSES: &str = "--class first=exp:1s --class second=cox:5s,0.5,10s,share=0.5,cost=40";

#[test]
fn each_policy_has_a_mean_response_time_and_a_mean_number_of_jobs() {
    let report = json("predict --sizes exp:1s --load 0.8 --policy fcfs,rr,srpt --more-than 2");
    for (row, (policy, mean)) in
        results(&report).iter().zip([("fcfs", 5.0), ("rr", 5.0), ("srpt", 2.352_8)])
    {
        assert!(row["policy"] == policy && row["status"] == "ok");
        assert_near(&row["mean_response_s"], mean, 1e-4);
        assert_near(&row["mean_jobs"], 0.8 * mean, 1e-4);
    }
    assert_near(&results(&report)[0]["more_than"][0]["chance"], 0.512, 1e-9);
}

#[test]
fn results_are_split_by_class_and_by_size() {
    let report = json(&format!("predict {TWO_CLASSES} --policy prio,cmu"));
    let waits = |row: usize| {
        [0, 1].map(|class| {
            results(&report)[row]["classes"][class]["mean_waiting_s"].as_f64().unwrap()
        })
    };
    assert!(waits(0)[0] < waits(0)[1] && waits(1)[0] > waits(1)[1], "{report}");

    let (table, _) = output("predict --sizes discrete:2s=0.5,14s=0.5 --policy serpt --by-size");
    assert!(["25.5 s", "4.25 s", "46.8 s"].iter().all(|figure| table.contains(figure)), "{table}");
}

#[test]
fn a_sweep_marks_the_rows_that_have_no_answer_and_goes_on() {
    let flags = "predict --sizes cox:0.5s,0.1,5s --load 0.6 --speed ratio:30,29 --policy ps-fcfs:20..21,edf,fcfs";
    let report = json(flags);
    let statuses: Vec<_> = results(&report).iter().map(|row| &row["status"]).collect();
    assert_eq!(statuses, ["ok", "unstable", "no formula", "ok"]);
    assert!(results(&report)[1].get("mean_response_s").unwrap().is_null());
    let (table, _) = output(flags);
    assert!(
        table.contains("the largest stable N is 20") && table.contains("use `simulate`"),
        "{table}"
    );
}

#[test]
fn pooling_compares_three_ways() {
    let report = json("predict --sizes exp:1s --load 0.8 --cores 10");
    for (row, mean) in results(&report).iter().zip([5.0, 1.204_590, 0.5]) {
        assert_near(&row["mean_response_s"], mean, 1e-6);
    }
}

#[test]
fn a_plot_has_a_line_for_each_policy_and_keeps_names_as_text() {
    output("predict --class <a&b>=exp:1ms --load 0.5,0.9,1.1 --policy fcfs,srpt --plot loads.svg");
    let svg = read_file("loads.svg");
    assert!(svg.contains("&lt;a&amp;b&gt;") && svg.contains("srpt") && !svg.contains("<a&b>"));
    assert_eq!(svg.matches("<circle").count(), 2 * (2 + 1), "two stable loads and a legend");

    output("predict --sizes cox:1s,0.1,9s --policy ps-fcfs:1..4,ps --plot caps.svg");
    assert!(read_file("caps.svg").contains("ps-fcfs:N"));
    output("predict --sizes exp:1s --load 2,3 --policy fcfs --plot empty.svg");
    assert!(read_file("empty.svg").contains("</svg>"));
}

#[test]
fn bad_input_is_named_with_what_is_allowed() {
    for (flags, words) in [
        ("--load 1.5 --policy srpt", ["unstable", "load 1.5"]),
        ("--policy dih", ["no formula for dih", "simulate"]),
        ("--sizes cox:1s,0.5,2s,0.5,3s --policy ps-fcfs:500", ["too large", "125751 states"]),
        ("--policy ps-fcfs:9..2", ["\"9..2\"", "FIRST..LAST"]),
        ("--policy ps-fcfs:0..2", ["\"0\"", "1 or more"]),
        ("--speed 0", ["'0'", "above zero"]),
        ("--cores 0", ["'0'", "1 to 1024"]),
        ("--class exp:1ms", ["'exp:1ms'", "NAME=SIZES"]),
        ("--class a=exp:1ms,weight=0", ["weight \"0\"", "above zero"]),
        ("--class a=exp:1ms,colour=red", ["\"colour=red\"", "deadline=TIME"]),
        ("--class a=exp:1ms --class a=exp:2ms", ["\"a\"", "no other class"]),
        ("--plot one.svg", ["nothing to plot", "--load"]),
    ] {
        assert_refused(&format!("predict {flags}"), &words);
    }
}

#[test]
fn every_listed_policy_can_be_simulated() {
    let (list, _) = output("policies");
    for entry in json("policies")["policies"].as_array().unwrap() {
        let [name, advice] = ["name", "use_when"].map(|key| entry[key].as_str().unwrap());
        assert!(list.contains(advice));
        let report = json(&format!(
            "simulate --sizes exp:1ms --jobs 500 --policy {}",
            name.replace('N', "3")
        ));
        assert_eq!(results(&report)[0]["finished"], 500, "{name}");
    }
}
