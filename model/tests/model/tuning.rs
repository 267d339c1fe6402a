//! The search for N and for a policy.

use std::time::Duration;

use quantime_model::{Advice, Arrival, Goal, Profile, Refill, Simulation, Speed, Tuning, Workload};

use crate::kit::{assert_close, class, departures, named, replay, workload};

fn tune(sizes: &str, load: f64, speed: &str) -> Advice {
    Tuning::new().speed(speed.parse().unwrap()).jobs(20_000).run(&workload(sizes, load)).unwrap()
}

fn best_fixed(advice: &Advice) -> &str {
    &advice.contest.as_ref().unwrap().policy
}

fn refill(curves: &[(u64, &str)]) -> Refill {
    Refill::new(
        curves.iter().map(|&(micros, speed)| {
            (Duration::from_micros(micros), speed.parse::<Speed>().unwrap())
        }),
    )
    .unwrap()
}

#[test]
fn the_papers_answers() {
    assert_eq!(tune("cox:0.5s,0.2,2.5s", 0.6, "ratio:30,29").caps.best, 3);
    let advice = tune("cox:0.5s,0.1,5s", 0.6, "ratio:30,29");
    assert_eq!(
        (advice.caps.best, advice.caps.near_best, advice.caps.first_unstable),
        (6, 4..=9, Some(21))
    );

    let heavy = format!("cox:{}s,0.000001,{}s", 1.0 / 0.185, 1.0 / 4.6e-6);
    let advice = tune(&heavy, 0.75, "ratio:100,99");
    assert_eq!(advice.caps.best, 15);
    assert!(
        advice.best_cap_by_load.contains(&(0.7, 20))
            && advice.best_cap_by_load.contains(&(0.8, 10))
    );
    // No simulation of this length meets a job of the second phase, which would make FCFS look best.
    assert!(advice.is_by_theory && best_fixed(&advice) == "ps-fcfs:15");
}

#[test]
fn the_search_goes_on_past_a_rise() {
    let sliced = format!("cox:{}s,0.0001,{}s", 1.0 / 0.185, 1.0 / 4.651e-4);
    let caps = tune(&sliced, 0.85, "table:1,0.909").caps;
    assert!(caps.means[1].1 > caps.means[0].1 && caps.best > 40 && caps.first_unstable.is_none());
}

#[test]
fn the_least_cap_near_processor_sharing() {
    // L is 1.63 at N = 4 and 1.515 at N = 8, against 1.5.
    let least = |share: f64| {
        Tuning::new()
            .near_sharing(share)
            .jobs(1_000)
            .run(&workload("cox:0.5s,0.2,2.5s", 0.6))
            .unwrap()
            .least_cap_near_sharing
    };
    assert_eq!([least(0.5), least(0.09), least(0.0102)], [Some(1), Some(4), Some(8)]);
}

#[test]
fn sizes_that_vary_little_get_fcfs() {
    for sizes in ["const:1ms", "exp:1ms", "lognormal:1ms,0.6"] {
        let advice = tune(sizes, 0.7, "table:1,0.95");
        assert_eq!((advice.caps.best, best_fixed(&advice)), (1, "fcfs"), "{sizes}");
    }
}

#[test]
fn the_goal_hints_and_costs_change_the_advice() {
    let advise = |tuning: Tuning| {
        let advice = tuning.jobs(100_000).run(&workload("cox:500us,0.1,5ms", 0.7)).unwrap();
        best_fixed(&advice).to_owned()
    };
    assert_eq!(advise(Tuning::new()), "las");
    assert_eq!(advise(Tuning::new().hints(true)), "srpt");
    assert_eq!(advise(Tuning::new().goal(Goal::P99)), "auto:goal=p99");
    // Two working sets fit in the cache, and three thrash whatever the quantum.
    let cliff = refill(&[(100, "table:1,1,0.05"), (1_000, "table:1,1,0.1")]);
    assert!(advise(Tuning::new().refill(cliff)).starts_with("ps-fcfs:2:quantum="));
    // Only the short quantum thrashes.
    assert_eq!(
        advise(Tuning::new().refill(refill(&[
            (100, "table:1,0.05"),
            (300, "table:1,0.68"),
            (3_000, "table:1,0.968")
        ])))
        .rsplit('=')
        .next(),
        Some("3ms")
    );
}

#[test]
fn the_default_is_kept_when_it_wins_or_ties() {
    let routes = [("ping", "const:100us", 9.0), ("export", "const:5ms", 1.0)];
    let routes = routes.map(|(name, sizes, share)| class(name, sizes, |class| class.share = share));
    let ratio = |workload: &Workload| {
        let advice = Tuning::new().jobs(20_000).run(workload).unwrap();
        assert!(advice.keeps_default() && advice.recommended().policy == "auto");
        advice.contest.unwrap().ratio.unwrap()
    };
    assert!(ratio(&Workload::from_classes(routes.into(), 0.7).unwrap()) > 1.1);
    assert_close(ratio(&workload("const:1ms", 0.7)), 1.0, 0.01, "equal sizes");
}

#[test]
fn a_fixed_policy_is_advised_when_it_clearly_beats_the_default() {
    // The default aims at the mean, which on these sizes costs the largest jobs dearly.
    let tuning = Tuning::new().goal(Goal::P99).jobs(20_000);
    let advice = tuning.run(&workload("exp:1ms", 0.8)).unwrap();
    assert!(!advice.keeps_default() && advice.recommended().policy == "fcfs");
    assert!(
        advice.candidates.last().is_some_and(|last| last.policy == "auto" && last.run.is_some())
    );
    assert!(advice.contest.unwrap().ratio.unwrap() < 0.8);
}

#[test]
fn a_refill_is_paid_after_a_switch_by_how_many_others_ran() {
    let simulation = Simulation::new().refill(refill(&[(1_000_000, "table:1,0.5,0.25")]));
    let ends = |jobs: &[(f64, f64)], policy: &str| {
        Vec::from_iter(
            departures(&simulation, &replay(jobs), policy).iter().map(|job| job.response),
        )
    };
    assert_eq!(ends(&[(0.0, 3.0), (0.0, 3.0)], "fcfs"), [3.0, 6.0]);
    // The second job loses half of its first second, and the first as much when it resumes.
    assert_eq!(ends(&[(0.0, 5.0), (1.0, 2.0)], "srpt"), [8.0, 2.5]);

    // In round robin it comes to s(n).
    let workload = workload("cox:5ms,0.2,25ms", 0.6);
    let speed = "table:1,0.9,0.8";
    let run = |simulation: Simulation| {
        simulation
            .jobs(50_000)
            .run(&workload, &named("ps-fcfs:3:quantum=100us"))
            .unwrap()
            .overall
            .means
            .response
    };
    assert_close(
        run(Simulation::new().refill(refill(&[(100, speed)]))),
        run(Simulation::new().speed(speed.parse().unwrap())),
        0.02,
        "s(n)",
    );
}

#[test]
fn bursts_are_told_from_poisson_arrivals() {
    let poisson = workload("exp:1s", 0.5);
    let burstiness = |time: fn(f64) -> f64| {
        let jobs =
            poisson.arrivals(1).take(20_000).map(|job| Arrival::new(time(job.time), job.size));
        poisson.clone().replaying(jobs.collect()).unwrap().burstiness().unwrap()
    };
    assert_close(burstiness(|time| time), 1.0, 0.2, "Poisson");
    assert!(burstiness(|time| time - time % 1_000.0) > 100.0);
}

#[test]
fn a_long_absence_costs_more_than_a_short_one() {
    let profile = Profile::from_json(include_str!("../fixtures/profile-v1.json")).unwrap();
    let simulation = Simulation::new().refill(Refill::from_curves(&profile.curves).unwrap());
    // Following one other job costs each of the two a few µs. Being away costs up to 90 µs in all.
    let following = 1e-3 * (1.0 - profile.curves[1].to_speed().unwrap().at(2));
    for (away, lost) in [(0.001, following), (0.011, 45e-6), (0.5, 90e-6)] {
        let first = departures(&simulation, &replay(&[(0.0, 2.0), (1.0, away)]), "srpt")[0];
        assert_close(first.response - 2.0 - away - following, lost, 0.01, away);
    }
}

#[test]
fn threads_compare_one_the_best_number_and_no_cap() {
    let tuning = Tuning::new().for_threads().speed("ratio:30,29".parse().unwrap()).jobs(20_000);
    let policies = |sizes: &str| {
        let advice = tuning.run(&workload(sizes, 0.6)).unwrap();
        assert_eq!(advice.recommended().policy, format!("ps-fcfs:{}", advice.caps.best));
        Vec::from_iter(advice.candidates.into_iter().map(|candidate| candidate.policy))
    };
    assert_eq!(policies("cox:0.5s,0.1,5s"), ["ps-fcfs:1", "ps-fcfs:6", "ps"]);
    assert_eq!(policies("const:1s"), ["ps-fcfs:1", "ps"]);
    let mixed = tuning.refill(refill(&[(100, "1")])).run(&workload("const:1s", 0.6));
    assert!(mixed.unwrap_err().to_string().contains("expected a speed"));
}

#[test]
fn threads_do_not_help_jobs_that_end_within_a_time_slice() {
    let tuning = Tuning::new().for_threads().speed("table:1,0.99".parse().unwrap()).jobs(20_000);
    let best = |tuning: &Tuning, sizes: &str| tuning.run(&workload(sizes, 0.6)).unwrap().caps.best;
    let sliced = tuning.clone().quantum(Duration::from_millis(3));
    assert!(best(&tuning, "bimodal:50us,2ms,0.05") > 1);
    assert_eq!(best(&sliced, "bimodal:50us,2ms,0.05"), 1);
    assert!(best(&sliced, "bimodal:2ms,80ms,0.05") > 1);
}
