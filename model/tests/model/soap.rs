//! Theorem 3.4, given each classical rank as a closure, against that policy's closed form.

use std::time::Duration;

use quantime_model::{Discipline, Workload};
use quantime_policies::{RankInput, Soap};

use crate::kit::{
    assert_close, class, empirical, mean_response, named, solve, two_classes, workload,
};

fn workloads() -> Vec<Workload> {
    let mixed = vec![
        class("short", "discrete:1ms=0.5,3ms=0.5", |_| ()),
        class("long", "bimodal:3ms,9ms,0.2", |_| ()),
        class("third", "exp:2ms", |_| ()),
    ];
    let plain = [
        "exp:1s",
        "pareto:1.2,1s,2000s",
        "const:250us",
        "discrete:2s=0.5,14s=0.5",
        "lognormal:1ms,4",
        "cox:0.5s,0.1,5s",
    ];
    let others = [
        workload("exp:1ms", 0.97),
        empirical(300, 0.7),
        empirical(5_000, 0.9),
        two_classes(0.8),
        Workload::from_classes(mixed, 0.85).unwrap(),
    ];
    plain.map(|sizes| workload(sizes, 0.8)).into_iter().chain(others).collect()
}

fn size(job: &RankInput<'_>) -> f64 {
    job.size().unwrap()
}

fn place(job: &RankInput<'_>) -> f64 {
    ["default", "short", "long", "third"].iter().position(|&name| name == job.class()).unwrap()
        as f64
}

#[track_caller]
fn assert_agrees(policy: &str, rank: Soap) {
    let rank = Discipline::new(rank);
    for (index, workload) in workloads().iter().enumerate() {
        let (found, expected) = (solve(workload, &rank), solve(workload, &named(policy)));
        for (found, expected) in found.classes.iter().zip(&expected.classes) {
            assert_close(found.response, expected.response, 1e-3, (policy, index));
            assert_close(
                found.slowdown.unwrap(),
                expected.slowdown.unwrap(),
                1e-2,
                (policy, index),
            );
        }
    }
}

#[test]
fn fcfs() {
    assert_agrees("fcfs", Soap::new(|job| -job.age()));
    assert_agrees("fcfs", Soap::new(|_| 0.0));
}

#[test]
fn las() {
    assert_agrees("las", Soap::new(|job| job.age()));
    assert_agrees("las", Soap::new(|job| job.age().powi(2)));
    assert_agrees("las", Soap::new(|job| -1.0 / job.age()));
}

#[test]
fn priorities() {
    assert_agrees("prio", Soap::new(|job| [-job.age(), place(job)]));
    assert_agrees("prio", Soap::priority().non_preemptive());
    assert_agrees("pprio", Soap::new(|job| [place(job), -job.age()]));
    assert_agrees("cmu", Soap::cmu());
}

#[test]
fn sjf() {
    assert_agrees("sjf", Soap::new(|job| [-job.age(), size(job)]));
    assert_agrees("sjf", Soap::new(|job| if job.age() > 0.0 { -1.0 } else { size(job) }));
    assert_agrees("sjf", Soap::psjf().non_preemptive());
}

#[test]
fn psjf() {
    assert_agrees("psjf", Soap::new(size));
}

#[test]
fn srpt() {
    assert_agrees("srpt", Soap::new(|job| size(job) - job.age()));
    assert_agrees("srpt", Soap::srpt());
}

#[test]
fn a_rank_discretized_by_hand_is_the_same_policy() {
    let by_hand = Discipline::new(Soap::new(|job| [job.age().floor() - job.age(), job.age()]));
    let built_in = Discipline::new(Soap::new(|job| job.age()).discretized(Duration::from_secs(1)));
    for sizes in ["exp:3s", "discrete:1s=0.4,2.5s=0.3,7s=0.3", "pareto:1.2,1s,200s"] {
        let workload = workload(sizes, 0.8);
        for other in [&built_in, &named("las:checkpoint=1s")] {
            assert_close(
                solve(&workload, &by_hand).overall.response,
                solve(&workload, other).overall.response,
                1e-4,
                sizes,
            );
        }
    }
}

#[test]
fn gittins_is_the_best_of_the_policies_that_are_blind_to_size() {
    for (index, workload) in
        workloads().iter().filter(|workload| workload.classes().len() == 1).enumerate()
    {
        let gittins = mean_response(workload, "gittins");
        assert!(gittins >= mean_response(workload, "srpt") * (1.0 - 1e-9), "{index}");
        for other in ["fcfs", "ps", "las", "serpt"] {
            assert!(gittins <= mean_response(workload, other) * 1.0002, "{other} on {index}");
        }
    }
    // It is LAS where the hazard rate falls, and FCFS where it rises.
    for (sizes, same) in [("cox:0.5s,0.1,5s", "las"), ("cox:1s,1,1s", "fcfs"), ("exp:1s", "fcfs")] {
        let workload = workload(sizes, 0.8);
        assert_close(
            mean_response(&workload, "gittins"),
            mean_response(&workload, same),
            2e-4,
            sizes,
        );
    }
}

#[test]
fn costs_decide_between_classes() {
    let workload = two_classes(0.8);
    let cost = |policy: &str| {
        let classes = solve(&workload, &named(policy)).classes;
        classes
            .iter()
            .zip(workload.classes())
            .map(|(found, class)| found.jobs * class.cost)
            .sum::<f64>()
    };
    // The long class has the greater cμ: 5/3.5 against 1.
    assert_eq!(cost("cmu"), cost("prio:priority.long=0"));
    assert!(cost("cmu") < cost("prio"));
    assert!(
        ["cmu", "cmu:preempt=on", "serpt", "las"]
            .into_iter()
            .all(|other| cost("gittins") < cost(other))
    );
}
