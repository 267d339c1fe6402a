//! Questions that have no answer get a message that says why.

use std::time::Duration;

use quantime_model::{Arrival, Simulation, Speed, Workload, predict};

use crate::kit::{class, named, two_classes, workload};

#[test]
fn predict_says_why_it_cannot() {
    let cox = || workload("cox:1s,0.5,2s,0.5,4s,0.5,8s", 0.7);
    for (workload, policy, speed, expected) in [
        (workload("exp:1s", 1.0), "srpt", "1", "load 1 is not below 1, the core's speed"),
        (cox(), "ps", "ratio:30,29", "the largest stable N is 13"),
        (
            cox(),
            "ps-fcfs:3",
            "table:1,0.9,0.6",
            "0.6, the core's speed under a backlog; the largest stable N is 2",
        ),
        (cox(), "ps-fcfs:60", "1", "39711 states in each level and 635376 in the boundary"),
        (workload("exp:1s", 0.5), "ps-fcfs:99999999999", "1", "too large"),
        (cox(), "las:checkpoint=1us", "1", "too large to solve, with a rank that changes course"),
        (cox(), "edf", "1", "no formula for edf: use `simulate`"),
        (cox(), "rr:quantum=1s", "1", "no formula for rr:quantum=1s"),
        (cox(), "las:quantum=1ms", "1", "reach its last level"),
        (cox(), "srpt", "table:1,0.9", "at a speed that varies"),
        (two_classes(0.5), "gps", "1", "gps with several classes"),
        (
            two_classes(0.5),
            "prio:priority.lnog=0",
            "1",
            r#""lnog": expected one of ["short", "long"]"#,
        ),
        (workload("const:1s", 0.5), "ps-fcfs:8", "1", "too large"),
    ] {
        let message =
            predict(&workload, &named(policy), &speed.parse().unwrap()).unwrap_err().to_string();
        assert!(message.contains(expected), "{policy}: {message}");
    }
}

#[test]
fn simulate_says_why_it_cannot() {
    let costly = || Simulation::new().jobs(20_000).switch_cost(Duration::from_micros(100));
    for (simulation, sizes, load, policy, expected) in [
        (Simulation::new(), "exp:1ms", 1.2, "fcfs", "unstable: load 1.2"),
        (costly(), "exp:1ms", 0.8, "rr:quantum=100us", "unstable: load 0.8 is not below 0.5"),
        (costly(), "exp:1ms", 0.8, "rr", "a policy with a quantum"),
        (
            Simulation::new().speed("ratio:10,9".parse().unwrap()),
            "exp:1ms",
            0.5,
            "rr:quantum=100us",
            "unstable",
        ),
        (Simulation::new().jobs(0), "exp:1ms", 0.8, "fcfs", "at least one"),
        (Simulation::new(), "exp:1ns", 0.8, "fcfs", "100ns or more"),
        (Simulation::new(), "exp:1e7s", 0.8, "fcfs", "584 years"),
    ] {
        let message =
            simulation.run(&workload(sizes, load), &named(policy)).unwrap_err().to_string();
        assert!(message.contains(expected), "{policy}: {message}");
    }
}

#[test]
fn bad_speeds_and_workloads_are_named() {
    for text in [
        "",
        "0",
        "-1",
        "NaN",
        "table:",
        "table:1,0",
        "ratio:1",
        "ratio:1,-1",
        "ratio:0,1",
        "curve:1",
    ] {
        assert!(
            text.parse::<Speed>().unwrap_err().to_string().starts_with("invalid speed"),
            "{text}"
        );
    }
    let plain = || class("a", "exp:1s", |_| ());
    for (outcome, expected) in [
        (Workload::from_classes(Vec::new(), 0.5), "number of classes"),
        (Workload::from_classes(vec![plain(), plain()], 0.5), "no other class"),
        (
            Workload::from_classes(vec![class("a", "exp:1s", |class| class.share = 0.0)], 0.5),
            "share",
        ),
        (Workload::from_classes(vec![plain()], f64::NAN), "load"),
        (workload("exp:1s", 0.5).replaying(vec![Arrival::new(-1.0, 1.0)]), "not negative"),
        (workload("exp:1s", 0.5).replaying(Vec::new()), "at least one"),
    ] {
        assert!(outcome.unwrap_err().to_string().contains(expected), "{expected}");
    }
}
