//! Short ways to say things.

use quantime_model::{
    Arrival, Departure, Discipline, JobClass, Prediction, Simulation, Sizes, Speed, Workload,
    predict,
};

pub fn workload(sizes: &str, load: f64) -> Workload {
    Workload::new(sizes.parse().unwrap(), load).unwrap()
}

pub fn class(name: &str, sizes: &str, change: impl FnOnce(&mut JobClass)) -> JobClass {
    let mut class = JobClass::new(name, sizes.parse().unwrap());
    change(&mut class);
    class
}

/// Frequent short jobs, and rare long ones that are dear to delay.
pub fn two_classes(load: f64) -> Workload {
    let short = class("short", "exp:1ms", |class| class.share = 4.0);
    let long = class("long", "cox:2ms,0.3,5ms", |class| class.cost = 5.0);
    Workload::from_classes(vec![short, long], load).unwrap()
}

/// Sizes as a log has them: many distinct, some repeated, and some zero.
pub fn empirical(count: usize, load: f64) -> Workload {
    let source = workload("lognormal:1ms,3", 1.0);
    let sizes = source.arrivals(7).take(count).enumerate().map(|(index, job)| match index % 20 {
        0 => 0.0,
        1..=4 => 500e-6,
        _ => job.size,
    });
    Workload::new(Sizes::from_samples(sizes.collect()).unwrap(), load).unwrap()
}

pub fn named(policy: &str) -> Discipline {
    policy.parse().unwrap()
}

pub fn solve(workload: &Workload, discipline: &Discipline) -> Prediction {
    predict(workload, discipline, &Speed::default()).unwrap()
}

pub fn mean_response(workload: &Workload, policy: &str) -> f64 {
    solve(workload, &named(policy)).overall.response
}

/// Jobs as (arrival, size) of the one class.
pub fn replay(jobs: &[(f64, f64)]) -> Workload {
    let arrivals = jobs.iter().map(|&(time, size)| Arrival::new(time, size));
    workload("exp:1s", 0.5).replaying(arrivals.collect()).unwrap()
}

/// In order of arrival.
pub fn departures(simulation: &Simulation, workload: &Workload, policy: &str) -> Vec<Departure> {
    let mut departures = Vec::new();
    simulation.run_watching(workload, &named(policy), |job| departures.push(*job)).unwrap();
    departures.sort_by_key(|job| job.index);
    departures
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, share: f64, what: impl std::fmt::Debug) {
    assert!(
        (found - expected).abs() <= share * expected.abs(),
        "{what:?}: {found}, not {expected}"
    );
}

/// Checks that `found` rounds to `expected`.
#[track_caller]
pub fn assert_digits(found: f64, expected: &str, what: impl std::fmt::Debug) {
    let decimals = expected.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    assert_eq!(format!("{found:.decimals$}"), expected, "{what:?}: {found}");
}
