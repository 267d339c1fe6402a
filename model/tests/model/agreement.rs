//! Each formula lies within the confidence interval of a seeded simulation.

use quantime_model::{Discipline, Simulation, Workload, predict};
use quantime_policies::Soap;

use crate::kit::{assert_close, class, empirical, named, solve, two_classes, workload};

/// How many 95% margins a simulated mean may be from its formula.
///
/// This file compares about 120 means, and each misses its own interval one time in twenty. Two
/// margins are 4.09 standard errors, which Student's t with 29 degrees of freedom exceeds with a
/// chance of 0.0003. So all of them pass on at least 96% of seeds, and no seed needs to be chosen.
const MARGINS: f64 = 2.0;
/// Enough for two margins to be under 6% of every mean.
const JOBS: u64 = 1_200_000;

#[track_caller]
fn assert_agrees(workload: &Workload, discipline: &Discipline, speed: &str) {
    let theory = predict(workload, discipline, &speed.parse().unwrap()).unwrap();
    let simulation = Simulation::new().jobs(JOBS).speed(speed.parse().unwrap());
    let run = simulation.run(workload, discipline).unwrap();
    let classes = run.classes.iter().zip(theory.classes);
    for (found, expected) in classes.chain([(&run.overall, theory.overall)]) {
        let (mean, margin) = (found.means.response, MARGINS * found.response_margin.unwrap());
        assert!(
            (mean - expected.response).abs() <= margin,
            "{discipline}: {mean} ± {margin}, not {}",
            expected.response
        );
        assert!(
            margin < 0.06 * mean,
            "{discipline}: an interval of ± {margin} around {mean} checks little"
        );
    }
    assert!(theory.sizes.is_empty() || theory.sizes.len() == run.sizes.len());
    for (found, expected) in
        run.sizes.iter().zip(&theory.sizes).filter(|(_, band)| band.share > 0.05)
    {
        assert_close(found.share, expected.share, 0.02, discipline);
        assert_close(found.means.response, expected.means.response, 0.05, discipline);
    }
    // Slowdown has a vast variance in the first band, whose sizes may be next to nothing.
    for (found, expected) in run.sizes.iter().zip(&theory.sizes).skip(1).take(1) {
        assert_close(
            found.means.slowdown.unwrap(),
            expected.means.slowdown.unwrap(),
            0.05,
            discipline,
        );
    }
}

const POLICIES: &str = "fcfs lcfs random ps plcfs prio pprio cmu cmu:preempt=on sjf psjf srpt las serpt gittins \
                        las:checkpoint=1ms srpt:checkpoint=700us gittins:checkpoint=1ms las:quantum=250us";

fn assert_all_agree(workload: &Workload) {
    POLICIES.split(' ').for_each(|policy| assert_agrees(workload, &named(policy), "1"));
}

#[test]
fn on_continuous_sizes() {
    assert_all_agree(&workload("pareto:1.5,300us,20ms", 0.6));
}

#[test]
fn on_sizes_with_many_ties() {
    assert_all_agree(&workload("discrete:1ms=0.5,2ms=0.3,7ms=0.2", 0.7));
}

#[test]
fn on_empirical_sizes() {
    assert_all_agree(&empirical(200, 0.6));
}

#[test]
fn on_two_classes() {
    assert_all_agree(&two_classes(0.6));
}

#[test]
fn at_a_speed_that_varies() {
    let workload = workload("cox:0.5s,0.2,2.5s", 0.6);
    for (policy, speed) in [
        ("ps-fcfs:4", "1"),
        ("ps-fcfs:3", "ratio:30,29"),
        ("ps", "table:1,0.91"),
        ("fcfs", "ratio:15,29"),
        ("srpt", "2"),
    ] {
        assert_agrees(&workload, &named(policy), speed);
    }
}

#[test]
fn humans_and_robots() {
    let classes = vec![class("human", "exp:1s", |_| ()), class("robot", "exp:2s", |_| ())];
    let workload = Workload::from_classes(classes, 0.7).unwrap();
    let policy = Soap::new(|job| match job.class() {
        "human" => [-job.age(), 1.5],
        _ => [0.0, job.size().unwrap() - job.age()],
    });
    assert_agrees(&workload, &Discipline::new(policy), "1");
}

#[test]
fn a_closure_that_rises_and_falls() {
    let policy = Soap::new(|job| (job.age() * 2.0).floor() % 3.0 - job.age() / 4.0);
    assert_agrees(&workload("exp:1s", 0.6), &Discipline::new(policy), "1");
}

#[test]
fn round_robin_on_exponential_sizes_is_m_m_1() {
    let workload = workload("exp:1ms", 0.6);
    for policy in ["rr:quantum=100us", "rr:quantum=2ms"] {
        let run = Simulation::new().jobs(JOBS).run(&workload, &named(policy)).unwrap().overall;
        assert!(
            (run.means.response - 0.0025).abs() <= MARGINS * run.response_margin.unwrap(),
            "{policy}: {run:?}"
        );
    }
}

#[test]
fn about_nineteen_intervals_in_twenty_hold_the_true_mean() {
    let (workload, policy) = (workload("exp:1ms", 0.6), named("fcfs"));
    let truth = solve(&workload, &policy).overall.response;
    let holds = |&seed: &u64| {
        let run =
            Simulation::new().jobs(20_000).seed(seed).run(&workload, &policy).unwrap().overall;
        (run.means.response - truth).abs() <= run.response_margin.unwrap()
    };
    let held = (0..200).filter(holds).count();
    // The count is binomial, with a mean of 190 and a deviation of 3.1. This range holds it 99% of the time.
    assert!((182..=198).contains(&held), "{held} of 200");
}
