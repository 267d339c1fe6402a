//! Clients that give up, latency targets, and loads above 1.

use std::time::Duration;

use quantime_model::{
    Discipline, Fate, ModelError, Simulated, Simulation, Speed, Tuning, Workload, pooling, predict,
};
use quantime_policies::{Checked, Fcfs, Las, RoundRobin};

use crate::kit::{assert_close, class, departures, named, replay, workload};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn run(workload: &Workload, policy: &str) -> Simulated {
    Simulation::new().jobs(20_000).run(workload, &named(policy)).unwrap()
}

fn cheap_and_dear(load: f64) -> Workload {
    let cheap = class("cheap", "const:100us", |class| class.share = 9.0);
    Workload::from_classes(vec![cheap, class("dear", "const:70ms", |_| ())], load).unwrap()
}

#[test]
fn goodputs_are_those_of_an_executor_on_an_injected_clock() {
    let rows = [
        (workload("const:10ms", 2.0).with_patience(ms(200)), [0.40, 0.01, 0.97]),
        (workload("exp:5ms", 2.0).with_patience(ms(250)), [0.51, 0.33, 0.97]),
        (cheap_and_dear(3.0).with_patience(ms(1_000)), [0.19, 0.04, 1.0]),
    ];
    for (row, (workload, goodputs)) in rows.iter().enumerate() {
        let policies = ["fcfs", "las:quantum=100us:guard=50ms", "lcfs"];
        for (policy, expected) in policies.into_iter().zip(goodputs) {
            let found = run(workload, policy).overall.goodput;
            assert!((found - expected).abs() < 0.05, "row {row}, {policy}: {found}");
        }
    }
}

#[test]
fn a_client_cancels_a_running_or_a_queued_job_on_time() {
    // The first ends just in time, the second never starts, and the third is cut off midway.
    let jobs = [(0.0, 3.0), (0.0, 1.0), (1.0, 5.0), (2.0, 0.5)];
    let expected =
        [(Fate::Finished, 3.0), (Fate::GivenUp, 3.0), (Fate::GivenUp, 3.0), (Fate::Finished, 2.5)];
    let workload = replay(&jobs).with_patience(ms(3_000));
    let left = departures(&Simulation::new(), &workload, "fcfs");
    assert_eq!(Vec::from_iter(left.iter().map(|job| (job.fate, job.response))), expected);
    assert_close(run(&workload, "fcfs").overall.goodput, 3.5 / 4.5, 1e-9, "one core");

    // On two cores only the third is cut off, at 4 s.
    let pool = run(&workload.on_cores(2).unwrap(), "fcfs").overall;
    assert_eq!((pool.in_time, pool.given_up), (3, 1));
    assert_close(pool.goodput, 4.5 / 8.0, 1e-9, "two cores");
}

#[test]
fn every_job_has_one_fate_and_policies_are_driven_by_their_contract() {
    let policies = [
        Discipline::new(Checked::new(Fcfs::new())),
        Discipline::new(Checked::new(RoundRobin::new().quantum(ms(1)))),
        Discipline::new(Checked::new(Las::new())),
        named("auto"),
        named("cbs:quantum=1ms"),
    ];
    for (cores, load) in [(1, 2.5), (3, 2.5), (3, 0.8)] {
        let patient = cheap_and_dear(load).with_patience(ms(150));
        for workload in [patient.clone(), patient.with_latency_target(ms(200))] {
            for policy in &policies {
                let cost = Duration::from_micros(20);
                let simulation = Simulation::new().jobs(2_000).cores(cores).switch_cost(cost);
                let run = simulation.run_watching(&workload, policy, |job| match job.fate {
                    Fate::GivenUp => assert!((0.15..0.150_021).contains(&job.response), "{job:?}"),
                    Fate::Finished => assert!(job.response <= 0.15, "{job:?}"),
                    _ => assert!(job.was_dropped),
                });
                let Simulated { overall, classes, utilisation, .. } = run.unwrap();
                assert_eq!(overall.arrived(), 2_000);
                assert!(overall.goodput <= utilisation + 1e-9);
                assert_close(classes[0].goodput + classes[1].goodput, overall.goodput, 1e-9, cores);
            }
        }
    }
}

#[test]
fn a_target_alone_bounds_the_queue_by_refusing_jobs() {
    let workload = workload("exp:5ms", 2.0).with_latency_target(ms(100));
    for cores in [1, 4] {
        for policy in ["fcfs", "las", "auto"] {
            let overall = run(&workload.clone().on_cores(cores).unwrap(), policy).overall;
            assert!(overall.refused > 0 && overall.in_time > 0 && overall.given_up == 0);
            assert!(overall.means.jobs < 1_000.0, "{policy} on {cores}: {overall:?}");
        }
    }
}

#[test]
fn a_patience_that_never_runs_out_changes_nothing() {
    for cores in [1, 3] {
        let plain = workload("exp:1ms", 0.7).on_cores(cores).unwrap();
        let patient = plain.clone().with_patience(Duration::MAX);
        assert_eq!(run(&plain, "auto"), run(&patient, "auto"));
    }
}

#[test]
fn an_ideal_policy_is_run_as_the_real_one() {
    let workload = workload("const:10ms", 2.0).with_patience(ms(50));
    assert_eq!(run(&workload, "ps").stand_in_quantum, Some(Duration::from_micros(500)));
}

#[test]
fn only_classes_with_no_time_limit_must_fit_the_core() {
    let run = |load: f64| {
        let limited = class("limited", "exp:1ms", |class| class.patience = Some(ms(20)));
        let classes = vec![limited, class("unlimited", "exp:1ms", |_| ())];
        Simulation::new().jobs(5_000).run(&Workload::from_classes(classes, load)?, &named("fcfs"))
    };
    assert_eq!(run(1.5).unwrap().classes[1].given_up, 0);
    assert!(matches!(run(2.5), Err(ModelError::Unstable { load: 1.25, .. })));
}

#[test]
fn zero_times_are_refused_and_only_the_simulator_takes_time_limits() {
    let plain = || workload("exp:1ms", 0.5);
    for zero in [plain().with_patience(ms(0)), plain().with_latency_target(ms(0))] {
        assert!(Simulation::new().run(&zero, &named("fcfs")).is_err());
    }
    let patient = plain().with_patience(ms(5));
    let errors = [
        predict(&patient, &named("fcfs"), &Speed::default()).err(),
        pooling(&patient).err(),
        Tuning::new().run(&patient).err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Some(ModelError::NoFormula { .. }))));
}

/// On a pool nearly every job starts just before its client leaves, and so is cancelled while it runs.
#[test]
fn auto_keeps_its_goodput_on_a_pool() {
    for cores in [2, 8] {
        let workload = workload("const:10ms", 2.0).with_patience(ms(200)).on_cores(cores).unwrap();
        let goodput = run(&workload, "auto").overall.goodput;
        assert!(goodput >= 0.85, "{cores} cores: {goodput}");
    }
}
