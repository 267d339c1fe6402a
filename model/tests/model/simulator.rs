//! The simulator on runs that can be worked out by hand, and its own promises.

use std::time::Duration;

use quantime_model::{Simulation, Workload};

use crate::kit::{assert_close, class, departures, named, replay, workload};

fn responses(simulation: Simulation, jobs: &[(f64, f64)], policy: &str) -> Vec<f64> {
    departures(&simulation, &replay(jobs), policy).iter().map(|job| job.response).collect()
}

#[test]
fn ideal_policies_are_exact() {
    let jobs = [(0.0, 4.0), (1.0, 2.0), (2.0, 0.5)];
    assert_eq!(responses(Simulation::new(), &jobs, "ps"), [6.5, 4.5, 1.5]);
    assert_eq!(responses(Simulation::new(), &jobs, "ps-fcfs:2"), [6.5, 4.0, 4.0]);
    assert_eq!(responses(Simulation::new(), &jobs, "las"), [6.5, 3.5, 0.5]);
    assert_eq!(
        responses(Simulation::new(), &[(0.0, 2.0), (1.0, 2.0), (1.0, 0.0)], "las"),
        [4.0, 3.0, 0.0]
    );
}

#[test]
fn sharing_is_slowed_by_the_speed_or_by_each_switch() {
    let jobs = [(0.0, 2.0), (0.0, 3.0)];
    let slowed = || Simulation::new().speed("table:1,0.5".parse().unwrap());
    assert_eq!(responses(slowed(), &jobs, "ps"), [8.0, 9.0]);
    assert_eq!(responses(slowed(), &jobs, "fcfs"), [2.0, 5.0]);
    assert_eq!(responses(slowed(), &jobs, "rr:quantum=1s"), [5.0, 7.0]);
    let costly = || Simulation::new().switch_cost(Duration::from_millis(250));
    assert_eq!(responses(costly(), &jobs, "rr:quantum=1s"), [3.25, 5.5]);
    assert_eq!(responses(costly(), &jobs, "fcfs"), [2.0, 5.0]);
}

#[test]
fn percentiles_match_those_of_m_m_1() {
    let run = Simulation::new().run(&workload("exp:1ms", 0.5), &named("fcfs")).unwrap().overall;
    for (found, tail) in
        [(run.p50_response, 0.5_f64), (run.p99_response, 0.01), (run.p999_response, 0.001)]
    {
        assert_close(found, -tail.ln() * 2e-3, 0.03, tail);
    }
}

#[test]
fn a_seed_repeats_a_run() {
    let run = |seed: u64| {
        Simulation::new()
            .jobs(2_000)
            .seed(seed)
            .run(&workload("exp:1ms", 0.8), &named("random"))
            .unwrap()
    };
    assert_eq!(run(3), run(3));
    assert_ne!(run(3), run(4));
}

#[test]
fn a_tail_too_heavy_for_the_run_is_reported() {
    let needed = |sizes: &str, jobs: u64| {
        Simulation::new().jobs(jobs).run(&workload(sizes, 0.5), &named("fcfs")).unwrap().jobs_needed
    };
    assert_eq!(needed("exp:1s", 10_000), None);
    assert_eq!(needed("const:1s", 1_000), None);
    assert_eq!(needed("bimodal:1ms,10s,0.00001", 10_000), Some(10_000_000));
    assert!(needed("pareto:1.2,1s,1000000s", 100_000).unwrap() >= 1_000_000_000);
}

#[test]
fn under_overload_dropping_meets_more_deadlines() {
    let class =
        class("request", "exp:1ms", |class| class.deadline = Some(Duration::from_millis(6)));
    let run = |load: f64, policy: &str| {
        let workload = Workload::from_classes(vec![class.clone()], load).unwrap();
        Simulation::new().jobs(50_000).run(&workload, &named(policy)).map(|run| run.overall)
    };
    let met = |load: f64, policy: &str| run(load, policy).unwrap().deadlines_met.unwrap();
    assert!(met(0.9, "edf") + 0.2 < met(0.9, "dih") && met(0.9, "dih") < met(0.9, "dlh"));
    assert!(met(1.5, "dih") + 0.01 < met(1.5, "dlh"));
    assert!(run(1.5, "edf").unwrap_err().to_string().starts_with("unstable"));
    let dropping = run(1.5, "dlh").unwrap();
    assert_eq!(
        dropping.deadlines_met,
        Some(dropping.finished as f64 / 50_000.0),
        "no job that is kept is late"
    );
}

#[test]
fn memory_does_not_grow_with_the_number_of_jobs() {
    let workload = workload("exp:1ms", 0.8);
    for policy in ["fcfs", "ps", "las", "srpt"].map(named) {
        let peak = |jobs: u64| {
            allocation_counter::measure(|| {
                drop(Simulation::new().jobs(jobs).run(&workload, &policy))
            })
            .bytes_max
        };
        // Under a byte a job. It is nearly all histograms.
        assert!(peak(2_000_000) < 1_000_000, "{policy}");
    }
}

#[test]
fn a_policy_that_drops_is_stable_if_the_jobs_without_deadlines_are() {
    let run = |load: f64, hasty_share: f64| {
        let hasty = class("hasty", "exp:1ms", |class| {
            (class.share, class.deadline) = (hasty_share, Some(Duration::from_secs(1)))
        });
        let workload =
            Workload::from_classes(vec![hasty, class("calm", "exp:1ms", |_| ())], load).unwrap();
        Simulation::new().jobs(20_000).run(&workload, &named("dih"))
    };
    assert!(run(2.0, 0.1).is_err() && run(1.0, 1e6).is_ok());
}

#[test]
fn a_run_too_short_for_its_load_is_reported() {
    let run = Simulation::new().jobs(20_000).run(&workload("exp:1ms", 0.999), &named("fcfs"));
    assert_eq!(run.unwrap().jobs_needed, Some(1_000_000_000));
}

#[test]
fn a_slower_core_does_not_move_replayed_arrivals() {
    let half = Simulation::new().speed("0.5".parse().unwrap());
    assert_eq!(responses(half, &[(0.0, 1.0), (1.0, 1.0)], "fcfs"), [2.0, 3.0]);
}
