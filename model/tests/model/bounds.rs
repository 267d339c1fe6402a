//! Every simulation ends, with a result or with "unstable".

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use quantime_model::{Arrival, ModelError, Profile, Refill, Simulation, Tuning, Workload};
use quantime_policies::catalog;
use serde_json::{Value, json};

use crate::kit::{named, replay, workload};

/// `curves` gives each quantum with s(2), s(4) and so on. `losses` are for absences of 10 µs, 100 µs and so on.
fn profile(curves: &[(f64, Vec<f64>)], losses: &[f64]) -> Profile {
    let absence = |(lost, power)| json!({ "away_s": 1e-5 * 10_f64.powi(power), "lost_s": lost });
    let point = |(s, power): (&f64, u32)| json!({ "n": 1 << power, "s": s, "low": s, "high": s });
    let curve = |(quantum, speeds): &(f64, Vec<f64>)| {
        json!({
            "quantum_s": quantum,
            "rounds": 5,
            "speed": Value::from_iter([1.0].iter().chain(speeds).zip(0..).map(point)),
            "absences": Value::from_iter(losses.iter().zip(0..).map(absence)),
        })
    };
    let file = json!({
        "format": "quantime-profile",
        "version": 1,
        "cpu": { "model": "", "caches": [] },
        "direct_switch_s": 0.0,
        "curves": Value::from_iter(curves.iter().map(curve)),
    });
    Profile::from_json(&file.to_string()).unwrap()
}

/// Any absence costs three turns of 100 µs.
fn dear_switches() -> Refill {
    Refill::from_curves(&profile(&[(100e-6, vec![0.9])], &[300e-6]).curves).unwrap()
}

#[test]
fn a_switch_that_costs_more_than_the_quantum_is_unstable() {
    let simulation = Simulation::new().jobs(200).refill(dear_switches());
    let together = replay(&[(0.0, 0.01); 6]);
    for (workload, cores) in
        [workload("exp:2ms", 0.9), together].iter().flat_map(|jobs| [(jobs, 1), (jobs, 2)])
    {
        let run = |policy| simulation.clone().cores(cores).run(workload, &named(policy));
        let message = run("rr:quantum=100us").unwrap_err().to_string();
        assert!(message.starts_with("unstable") && message.contains("switching"), "{message}");
    }
}

#[test]
fn a_queue_that_keeps_growing_ends_the_run_early() {
    let simulation = Simulation::new().jobs(1_000_000).switch_cost(Duration::from_micros(100));
    let mut left = 0;
    let run =
        simulation
            .run_watching(&workload("exp:1ms", 0.8), &named("rr:quantum=100us"), |_| left += 1);
    assert!(matches!(run, Err(ModelError::Unstable { .. })) && left < 50_000, "{left}");
}

#[test]
fn a_long_queue_that_drains_is_not_unstable() {
    let sizes = workload("exp:1ms", 0.5);
    let burst = sizes.arrivals(1).take(30_000).map(|job| Arrival::new(job.time / 10.0, job.size));
    let burst = sizes.clone().replaying(burst.collect()).unwrap();
    let costly = Simulation::new().switch_cost(Duration::from_micros(100));
    assert_eq!(costly.run(&burst, &named("rr:quantum=100us")).unwrap().overall.finished, 30_000);

    // Each long job holds up about 30,000 short ones.
    let rare = workload("bimodal:1ms,60s,0.000005", 0.7);
    let run = Simulation::new().run(&rare, &named("fcfs")).unwrap().overall;
    assert!(run.finished == 1_000_000 && run.p999_response > 30.0);
}

#[test]
fn tuning_ends_when_sharing_stalls() {
    let tuning = Tuning::new().refill(dear_switches()).jobs(5_000);
    for cores in [1, 2] {
        let advice = tuning.clone().cores(cores).run(&workload("cox:500us,0.1,5ms", 0.7)).unwrap();
        let rr = advice.candidates.iter().find(|found| found.policy == "rr:quantum=100us");
        assert!(rr.unwrap().run.is_none() && advice.recommended().run.is_some());
    }
}

fn powers_of_ten(least: f64, most: f64) -> impl Strategy<Value = f64> {
    (least..most).prop_map(|power| 10_f64.powf(power))
}

/// Half of the values are like a real machine's, and the rest span what a profile may hold.
fn profiles() -> impl Strategy<Value = Profile> {
    let speed = prop_oneof![0.02..1.1, powers_of_ten(-12.0, 3.0)];
    let loss = prop_oneof![powers_of_ten(-5.0, -3.0), powers_of_ten(-9.0, 2.99)];
    let nanos = prop_oneof![50_000..2_000_000_u32, (0..10_u32).prop_map(|power| 10_u32.pow(power))];
    let curves = prop::collection::btree_map(nanos, prop::collection::vec(speed, 1..6), 1..4);
    (curves, prop::collection::vec(loss, 0..5)).prop_map(|(curves, losses)| {
        let curves = curves.into_iter().map(|(nanos, speeds)| (f64::from(nanos) / 1e9, speeds));
        profile(&Vec::from_iter(curves), &losses)
    })
}

fn workloads() -> impl Strategy<Value = Workload> {
    let sizes = prop::sample::select(&["const:300us", "exp:1ms", "pareto:1.2,50us,10ms"][..]);
    (sizes, 0.05..0.99, any::<bool>()).prop_map(|(sizes, load, is_replayed)| {
        let poisson = workload(sizes, load);
        let jobs = poisson.arrivals(1).take(JOBS as usize).collect();
        if is_replayed { poisson.replaying(jobs).unwrap() } else { poisson }
    })
}

const JOBS: u64 = 60;

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_policy_ends_on_any_profile(
        profile in profiles(),
        workload in workloads(),
        micros in prop::option::weighted(0.8, 50..500_u64),
        cores in 1..=3_usize,
        seed: u64,
    ) {
        let simulation = Simulation::new()
            .jobs(JOBS)
            .seed(seed)
            .cores(cores)
            .speed(profile.curves[0].to_speed().unwrap())
            .refill(Refill::from_curves(&profile.curves).unwrap());
        for entry in catalog() {
            let ideal = named(&entry.name.replace(":N", ":3"));
            let policy = match micros {
                Some(micros) => ideal.with_quantum(Duration::from_micros(micros)),
                None => ideal,
            };
            match simulation.run(&workload, &policy) {
                Ok(run) => prop_assert_eq!(run.overall.finished + run.overall.dropped, JOBS),
                Err(error) => prop_assert!(matches!(error, ModelError::Unstable { .. }), "{policy}: {error}"),
            }
        }
    }
}
