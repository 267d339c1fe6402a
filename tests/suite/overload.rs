//! More work than the core can do, with no settings. `--nocapture` shows the figures.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quantime::time::{sleep, sleep_until};
use quantime::{Job, spawn};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::rig::{Rig, join_all, ms, us};
use crate::traffic::{Impatience, Route, Sizes, Traffic};

fn designed_rows() -> [Traffic; 3] {
    let mixed = [
        Route::new("cheap", Sizes::Fixed(us(100)), 0.9),
        Route::new("dear", Sizes::Fixed(ms(70)), 0.1),
    ];
    [
        Traffic::new([Route::new("dear", Sizes::Fixed(ms(10)), 1.0)], 2.0).giving_up_after(ms(200)),
        Traffic::new([Route::new("dear", Sizes::Exponential(ms(5)), 1.0)], 2.0)
            .giving_up_after(ms(250)),
        Traffic::new(mixed, 3.0).giving_up_after(ms(1_000)),
    ]
}

/// Checks that the class `cheap` is answered, and gives the goodput.
fn goodput(traffic: &Traffic, span: Duration, seed: u64) -> f64 {
    let outcome = traffic.run(&Rig::unchecked("auto"), span, seed);
    let answered = outcome.of("cheap").map_or(1.0, |cheap| cheap.in_time_share());
    println!("goodput {:.3}, cheap answered {answered:.4}: {traffic:.2?}", outcome.goodput());
    assert!(answered >= 0.999, "{traffic:?}");
    outcome.goodput()
}

fn assert_useful(traffic: &Traffic, span: Duration, seed: u64) {
    assert!(goodput(traffic, span, seed) >= 0.85, "{traffic:?}");
}

#[test]
fn the_core_goes_to_answers_that_are_received() {
    for traffic in designed_rows() {
        assert_useful(&traffic, traffic.patience() * 60, 1);
    }
}

#[test]
fn deadlines_do_as_well_as_cancellations() {
    for mut traffic in designed_rows() {
        traffic.impatience = Impatience::Deadline;
        assert_useful(&traffic, traffic.patience() * 60, 1);
    }
}

/// Up to three dear routes, and a cheap one that is a class of its own or shares the first's.
fn random_traffic(random: &mut Pcg64) -> Traffic {
    let mut spread = |least: f64, most: f64| random.random_range(least.ln()..most.ln()).exp();
    let (largest, cheap_ratio, cheap_load) =
        (spread(2e-3, 0.1), spread(30.0, 200.0), spread(0.01, 0.3));
    let (patience, load) = (largest * spread(10.0, 60.0), spread(1.2, 4.0));
    let means = [largest, largest / spread(1.0, 6.0), largest / spread(1.0, 6.0)];
    let count = random.random_range(1..=3);
    let mut sizes = |mean: f64| {
        let mean = Duration::from_secs_f64(mean);
        match random.random_range(0..4) {
            0 => Sizes::Fixed(mean),
            1 => Sizes::Exponential(mean),
            2 => Sizes::Lognormal(mean, random.random_range(0.2..3.0)),
            _ => Sizes::Bimodal(mean, random.random_range(0.2..0.6)),
        }
    };
    let dear = ["a", "b", "c"].into_iter().zip(means).take(count);
    let each = (load - cheap_load) / count as f64;
    let mut routes =
        Vec::from_iter(dear.map(|(name, mean)| Route::new(name, sizes(mean), each / mean)));
    let cheap = largest / cheap_ratio;
    routes.push(Route::new("cheap", sizes(cheap), cheap_load / cheap));
    Traffic::new(routes, load).giving_up_after(Duration::from_secs_f64(patience))
}

#[test]
fn it_holds_on_random_workloads() {
    let run = |seed: u64| {
        let traffic = random_traffic(&mut Pcg64::seed_from_u64(seed));
        // A run with only a few dozen large jobs would show mostly chance and the cold start.
        goodput(&traffic, (traffic.patience() * 30).max(traffic.largest_mean() * 1_000), seed)
    };
    let mut goodputs = Vec::from_iter((0..30).map(run));
    goodputs.sort_by(f64::total_cmp);
    println!("{goodputs:.3?}");
    // In the worst, large jobs take a third of the patience, and `lcfs` gets only 0.87.
    assert!(goodputs[0] >= 0.85, "{goodputs:?}");
}

#[test]
fn it_holds_for_clients_whose_patience_varies() {
    for mut traffic in designed_rows() {
        traffic.impatience = Impatience::CancelWithin(0.5, 1.5);
        assert_useful(&traffic, traffic.patience() * 60, 2);
    }
}

#[test]
fn below_capacity_a_few_clients_that_leave_change_no_order() {
    let routes = [Route::new("any", Sizes::Lognormal(ms(1), 4.0), 1.0)];
    let run = |impatience| {
        let mut traffic = Traffic::new(routes, 0.7).giving_up_after(ms(150));
        traffic.impatience = impatience;
        traffic.run(&Rig::new("auto"), ms(10_000), 3).of("any").unwrap()
    };
    let [plain, with_deadlines, cancelling] =
        [Impatience::None, Impatience::Deadline, Impatience::Cancel].map(run);
    assert_eq!(plain.responses, with_deadlines.responses);
    assert!(cancelling.in_time < cancelling.sent);
    assert!(cancelling.quantile(0.9) <= plain.quantile(0.9));
}

#[test]
fn a_job_that_has_missed_its_deadline_still_ends_in_an_overload() {
    let rig = Rig::new("auto");
    let late = Job::new().class("late").deadline(ms(100));
    let late = late.spawn_on(&rig.executor.handle(), rig.cpu.work('l', ms(60)));
    let routes = [Route::new("dear", Sizes::Fixed(ms(2)), 1.0)];
    let outcome = Traffic::new(routes, 3.0).giving_up_after(ms(100)).run(&rig, ms(5_000), 6);
    assert!(late.is_finished() && outcome.goodput() >= 0.85);
}

#[test]
fn the_guards_share_finishes_long_jobs_one_after_another() {
    let routes = [
        Route::new("short", Sizes::Fixed(ms(1)), 0.99),
        Route::new("long", Sizes::Fixed(ms(50)), 0.01),
    ];
    let outcome = Traffic::new(routes, 1.8).run(&Rig::new("auto"), ms(20_000), 4);
    // A tenth of the core has room for 40.
    let finished = outcome.of("long").unwrap().responses.len();
    assert!(finished >= 25, "{finished}");
}

#[test]
fn a_burst_of_long_jobs_does_not_hide_the_cheap_ones_of_its_class() {
    for seen_before in [0, 500] {
        let rig = Rig::new("auto");
        let start = |size: Duration| Job::new().class("query").spawn(rig.cpu.work('.', size));
        let worst = rig.block_on(async {
            join_all((0..seen_before).map(|_| start(us(100)))).await;
            (0..2_000).for_each(|_| drop(start(ms(1_000))));
            sleep(ms(1_500)).await;
            let (worst, mut next) = (Arc::new(Mutex::new(Duration::ZERO)), quantime::time::now());
            for _ in 0..100 {
                let (job, began, worst) = (start(us(100)), rig.cpu.now(), Arc::clone(&worst));
                spawn(async move {
                    let took = job.await.unwrap() - began;
                    let mut worst = worst.lock();
                    *worst = took.max(*worst);
                });
                next += ms(10);
                sleep_until(next).await;
            }
            assert_eq!(Arc::strong_count(&worst), 1, "a cheap job is still waiting");
            *worst.lock()
        });
        assert!(worst < ms(1), "{worst:?} after {seen_before}");
    }
}

#[test]
fn cheap_jobs_never_wait_for_a_dear_one_as_an_overload_begins() {
    let routes = [
        Route::new("cheap", Sizes::Fixed(us(100)), 0.98),
        Route::new("dear", Sizes::Fixed(ms(70)), 0.02),
    ];
    let traffic = Traffic::new(routes, 3.0).giving_up_after(ms(300));
    for seed in 0..6 {
        let cheap = traffic.run(&Rig::unchecked("auto"), ms(3_000), seed).of("cheap").unwrap();
        // The first jobs come before anything is known of either class.
        let slowest = cheap.responses[50..].iter().max().unwrap();
        assert!(*slowest < ms(35), "{slowest:?}");
    }
}

#[test]
fn cheap_jobs_never_wait_for_the_turn_of_a_late_one() {
    let rig = Rig::unchecked("auto");
    let (cheap, dear) = rig.block_on(async {
        let (mut cheap, mut dear, mut next) = (Vec::new(), Vec::new(), quantime::time::now());
        for index in 0..1_400 {
            if index % 3 == 0 {
                let job = Job::new().class("dear").deadline(ms(1_000));
                dear.push(job.spawn(rig.cpu.work('d', ms(63))));
            }
            cheap
                .push((rig.cpu.now(), Job::new().class("cheap").spawn(rig.cpu.work('c', us(100)))));
            next += ms(7);
            sleep_until(next).await;
        }
        let mut responses = Vec::new();
        for (began, job) in cheap {
            responses.push(job.await.unwrap() - began);
        }
        (responses, dear)
    });
    assert!(dear.iter().any(|job| !job.is_finished()), "there was no overload");
    // Such a turn lasts for about 30 ms.
    let slowest = cheap[100..].iter().max().unwrap();
    assert!(*slowest < ms(1), "{slowest:?}");
}
