//! What holds whatever the policy.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use quantime_model::Simulation;
use quantime_policies::catalog;

use crate::kit::{
    assert_close, departures, empirical, named, replay, solve, two_classes, workload,
};

/// Every name, ideal where it can be, and then some real forms with a quantum of this many seconds.
fn policies(quantum: f64) -> Vec<String> {
    let real = ["rr", "las", "cbs", "wfq", "wrr", "ps-fcfs:2", "gittins"]
        .map(|name| format!("{name}:quantum={quantum}s"));
    catalog().iter().map(|entry| entry.name.replace('N', "3")).chain(real).collect()
}

#[test]
fn no_order_without_preemption_changes_the_load_weighted_wait() {
    let workload = two_classes(0.8);
    let weighted_wait = |policy: &str| {
        let classes = solve(&workload, &named(policy)).classes;
        let waits = classes.iter().zip(workload.classes());
        waits.map(|(found, class)| class.share * class.sizes.mean() * found.waiting).sum::<f64>()
    };
    for policy in ["prio", "prio:priority.long=0", "cmu", "gittins:preempt=off"] {
        assert_close(weighted_wait(policy), weighted_wait("fcfs"), 1e-6, policy);
    }

    // On one sequence of arrivals it is exact, since the work present is the same at all times.
    let weighted_wait = |policy: &str| {
        let jobs = departures(&Simulation::new().jobs(20_000), &workload, policy);
        jobs.iter().map(|job| job.arrival.size * (job.response - job.arrival.size)).sum::<f64>()
    };
    for policy in ["lcfs", "random", "prio", "cmu", "sjf"] {
        assert_close(weighted_wait(policy), weighted_wait("fcfs"), 1e-6, policy);
    }
}

#[test]
fn the_jobs_present_are_the_arrival_rate_times_the_response_time() {
    let workload = two_classes(0.7);
    let rate = workload.load() / workload.mean_size();
    for policy in policies(500e-6) {
        let run = Simulation::new().jobs(50_000).run(&workload, &named(&policy)).unwrap();
        assert_close(run.overall.means.jobs, rate * run.overall.means.response, 0.01, &policy);
        let in_classes = run.classes.iter().map(|class| class.means.jobs).sum();
        assert_close(run.overall.means.jobs, in_classes, 1e-9, &policy);
    }
}

#[test]
fn below_half_load_every_size_does_better_under_srpt_than_under_ps() {
    let worst_ratio = |workload: &quantime_model::Workload| {
        let [srpt, ps] = ["srpt", "ps"].map(|policy| solve(workload, &named(policy)));
        let pairs = srpt
            .response_by_size(0)
            .zip(ps.response_by_size(0))
            .filter(|((size, _), _)| *size > 0.0);
        pairs.map(|((_, srpt), (_, ps))| srpt / ps).reduce(f64::max).unwrap()
    };
    for load in [0.1, 0.3, 0.499] {
        for sizes in [
            "exp:1s",
            "pareto:1.2,1s,2000s",
            "const:1ms",
            "bimodal:1ms,2ms,0.01",
            "lognormal:1s,10",
        ] {
            assert!(worst_ratio(&workload(sizes, load)) <= 1.0, "{sizes} at {load}");
        }
        assert!(worst_ratio(&empirical(500, load)) <= 1.0);
    }
    assert!(worst_ratio(&workload("exp:1s", 0.95)) > 1.0, "at a high load, large jobs do lose");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn srpt_is_beaten_on_no_sequence_of_arrivals(jobs in prop::collection::vec((0..60u8, 0..12u8), 1..25)) {
        let jobs: Vec<(f64, f64)> = jobs.into_iter().map(|(time, size)| (time.into(), f64::from(size) / 2.0)).collect();
        let workload = replay(&jobs);
        let total_and_end = |policy: &str| {
            let left = departures(&Simulation::new(), &workload, policy);
            assert_eq!(left.len(), jobs.len());
            let end = left.iter().map(|job| job.arrival.time + job.response).fold(0.0, f64::max);
            (left.iter().map(|job| job.response).sum::<f64>(), end)
        };
        let (best, end) = total_and_end("srpt");
        for policy in policies(0.75) {
            let (total, other_end) = total_and_end(&policy);
            prop_assert!(best <= total + 1e-9, "{policy}: {total} against {best}");
            prop_assert!((other_end - end).abs() < 1e-9, "{policy} does not conserve work");
        }
    }
}
