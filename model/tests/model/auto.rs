//! `auto` against policies that are told what it has to learn. `--nocapture` shows the ratios.

use std::time::Duration;

use quantime_model::{Arrival, Departure, Refill, Simulation, Workload};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::kit::{class, departures, named, workload};

/// Every workload is run once, at this length, and its seed gives each policy the same jobs.
const JOBS: u64 = 250_000;

fn mean(jobs: &[Departure]) -> f64 {
    jobs.iter().map(|job| job.response).sum::<f64>() / jobs.len() as f64
}

/// The ratio of their mean response times on the same jobs, without the first fifth.
fn ratio(simulation: &Simulation, workload: &Workload, policy: &str, peer: &str) -> f64 {
    let [ours, theirs] = [policy, peer].map(|policy| departures(simulation, workload, policy));
    mean(&ours[ours.len() / 5..]) / mean(&theirs[ours.len() / 5..])
}

fn random_sizes(random: &mut Pcg64Mcg) -> String {
    let mut spread = |least: f64, most: f64| random.random_range(least.ln()..most.ln()).exp();
    let (size, factor, chance) = (spread(2e-5, 0.1), spread(3.0, 300.0), spread(0.01, 0.4));
    let (scv, alpha, long) = (spread(0.1, 10.0), spread(1.1, 2.5), size * factor);
    match random.random_range(0..7) {
        0 => format!("const:{size}s"),
        1 => format!("exp:{size}s"),
        2 => format!("bimodal:{size}s,{long}s,{chance}"),
        3 => format!("pareto:{alpha},{size}s,{}s", long * 5.0),
        4 => format!("cox:{size}s,{chance},{long}s"),
        5 => format!("lognormal:{size}s,{scv}"),
        _ => format!("discrete:{size}s=0.5,{}s=0.3,{long}s=0.2", size * 2.0),
    }
}

fn random_workload(random: &mut Pcg64Mcg) -> (Workload, String) {
    let names = &["a", "b", "c"][..random.random_range(1..=3)];
    let sizes = Vec::from_iter(names.iter().map(|_| random_sizes(random)));
    let classes = names.iter().zip(&sizes).map(|(name, sizes)| class(name, sizes, |_| ()));
    let load = random.random_range(0.5..0.9);
    (
        Workload::from_classes(classes.collect(), load).unwrap(),
        format!("{sizes:?} at load {load:.2}"),
    )
}

/// The p99 response times of `auto` and of `auto:goal=p99`, over the least of three peers. Those
/// stand for tokio with no yields, and with yields at a fifth of and four times the mean size.
fn p99_ratios(workload: &Workload, seed: u64) -> [f64; 2] {
    let p99 = |policy: &str| {
        let jobs = departures(&Simulation::new().jobs(JOBS).seed(seed), workload, policy);
        let mut times = Vec::from_iter(jobs[jobs.len() / 5..].iter().map(|job| job.response));
        let rank = times.len() * 99 / 100;
        *times.select_nth_unstable_by(rank, f64::total_cmp).1
    };
    let yielding = |sizes: f64| format!("rr:quantum={:.0}ns", sizes * workload.mean_size() * 1e9);
    let best = p99("fcfs").min(p99(&yielding(0.2))).min(p99(&yielding(4.0)));
    ["auto", "auto:goal=p99"].map(|policy| p99(policy) / best)
}

#[test]
fn its_p99_is_near_that_of_the_best_peer_on_random_workloads() {
    let mut random = Pcg64Mcg::seed_from_u64(4);
    let mut worst = [0.0_f64; 2];
    for seed in 0..30 {
        let (workload, name) = random_workload(&mut random);
        let [default, for_p99] = p99_ratios(&workload, seed);
        assert!(default <= 1.6 && for_p99 <= 1.1, "{name}: {default}, {for_p99}");
        worst = [worst[0].max(default), worst[1].max(for_p99)];
    }
    println!(
        "p99 over the best peer's, at worst: {:.2}, and {:.2} with goal=p99",
        worst[0], worst[1]
    );
}

#[test]
fn the_goal_p99_wins_on_heavy_tails_and_ties_on_light_ones() {
    for (sizes, most) in
        [("pareto:1.2,50us,100ms", 0.75), ("bimodal:100us,10ms,0.1", 0.75), ("exp:250us", 1.1)]
    {
        let [default, for_p99] = p99_ratios(&workload(sizes, 0.8), 1);
        println!("{sizes}: p99 over the best peer's {default:.2}, and {for_p99:.2} with goal=p99");
        assert!(default <= 1.6 && for_p99 <= most, "{sizes}: {default}, {for_p99}");
    }
}

#[test]
fn it_is_within_five_percent_of_gittins_on_random_workloads() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut ratios = Vec::new();
    for seed in 0..40 {
        let (workload, name) = random_workload(&mut random);
        let ratio = ratio(&Simulation::new().jobs(JOBS).seed(seed), &workload, "auto", "gittins");
        ratios.push((ratio, name));
    }
    ratios.sort_by(|a, b| b.0.total_cmp(&a.0));
    let median = ratios[19].0.midpoint(ratios[20].0);
    println!("auto over gittins: median {median:.3}, worst {:.3?}", &ratios[..3]);
    // The worst workload is just under the bound, so a small change to `auto` can tip it over.
    assert!(ratios[0].0 < 1.05);
}

#[test]
fn classes_or_hints_that_predict_size_bring_it_near_srpt() {
    let routes = [
        ("ping", "exp:50us", 80.0),
        ("search", "lognormal:600us,0.25", 18.0),
        ("export", "lognormal:8ms,0.25", 2.0),
    ];
    let classes =
        routes.map(|(name, sizes, share)| class(name, sizes, |class| class.share = share));
    let simulation = Simulation::new().jobs(300_000);
    let by_class =
        ratio(&simulation, &Workload::from_classes(classes.into(), 0.8).unwrap(), "auto", "srpt");
    let by_hint = ratio(&simulation, &workload("exp:1ms", 0.8), "auto:hints=on", "srpt");
    println!("auto over srpt: {by_class:.3} by class, {by_hint:.3} by hint");
    assert!(by_class < 1.25 && by_hint < 1.1);
}

#[test]
fn it_follows_a_change_of_workload_within_2000_jobs() {
    const PHASE: usize = 10_000;
    let (constant, pareto) = (workload("const:250us", 0.8), workload("pareto:1.2,50us,100ms", 0.8));
    let run = |jobs: Vec<Arrival>| {
        departures(&Simulation::new(), &constant.clone().replaying(jobs).unwrap(), "auto")
    };
    // Each phase starts with an empty queue, so that only what was learned carries over.
    let phases = |order: &[&Workload], seed: u64| {
        let phase = |(place, workload): (usize, &&Workload)| {
            let seed = seed + 100 * (order.len() - place) as u64;
            Vec::from_iter(
                workload
                    .arrivals(seed)
                    .take(PHASE)
                    .map(|job| Arrival::new(job.time + 10.0 * place as f64, job.size)),
            )
        };
        let jobs = run(order.iter().enumerate().flat_map(phase).collect());
        mean(&jobs[jobs.len() - PHASE..][2_000..4_000])
    };
    let mut worst = 0.0_f64;
    for seed in 1..=5 {
        worst = worst.max(phases(&[&constant, &pareto], seed) / phases(&[&pareto, &pareto], seed));
        worst = worst.max(
            phases(&[&constant, &pareto, &constant], seed) / phases(&[&constant, &constant], seed),
        );
    }
    println!("after a change, over the steady result: at worst {worst:.3}");
    assert!(worst < 1.1);
}

#[test]
fn it_never_collapses_on_a_cache_cliff() {
    for (sizes, load) in
        [("cox:500us,0.1,5ms", 0.7), ("exp:1ms", 0.8), ("pareto:1.5,200us,50ms", 0.6)]
    {
        for lost in [10, 30, 50, 300, 900] {
            let speed = format!("table:1,{}", 1.0 - f64::from(lost) / 1e3).parse().unwrap();
            let refill = Refill::new([(Duration::from_millis(1), speed)]).unwrap();
            let simulation = Simulation::new().jobs(20_000).refill(refill);
            let ratio = ratio(&simulation, &workload(sizes, load), "auto", "fcfs");
            println!("{sizes}, losing {lost} µs a switch: {ratio:.2} of fcfs");
            assert!(ratio < 1.15);
        }
    }
}

#[test]
fn equal_jobs_go_in_order_with_no_switch() {
    let run = Simulation::new().jobs(20_000).run(&workload("const:3ms", 0.8), &named("auto"));
    assert!(run.unwrap().switches_per_job.unwrap() < 0.01);
}
