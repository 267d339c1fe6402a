//! Jobs that wait, and hold things meanwhile. `--nocapture` shows the figures.

use std::sync::Arc;
use std::time::Duration;

use quantime::time::{ManualClock, now, sleep, sleep_until};
use quantime::{Job, checkpoint, spawn};
use rand::SeedableRng;
use rand_pcg::Pcg64;
use tokio::sync::Semaphore;

use crate::real_traffic::Service;
use crate::rig::{Rig, join_all, ms, us};
use crate::traffic::exponential;

#[test]
fn it_holds_on_random_workloads() {
    let worst_ratios = |seed: u64| {
        let service = Service::random(seed);
        let [auto, rr, las] = ["auto", "rr", "las"].map(|policy| {
            let routes = service.run(&Rig::unchecked(policy), service.load).routes;
            Vec::from_iter(routes.iter().map(|route| route.quantile(0.99).as_secs_f64()))
        });
        let over_rr = Vec::from_iter(auto.iter().zip(&rr).map(|(auto, rr)| auto / rr));
        let cheap = auto[0] / rr[0].min(las[0]);
        println!(
            "{seed}: the cheap p99 over the best {cheap:.2}, each p99 over rr's {over_rr:.2?}"
        );
        over_rr.into_iter().fold(cheap, f64::max)
    };
    let ratios = Vec::from_iter((0..30).map(worst_ratios));
    assert!(ratios.iter().all(|&ratio| ratio <= 1.5), "{ratios:.2?}");
}

async fn compute(clock: &ManualClock, size: Duration) {
    let steps = size.div_duration_f64(us(100)).ceil().max(5.0) as u32;
    for _ in 0..steps {
        checkpoint().await;
        clock.advance(size / steps);
    }
}

/// Cheap jobs make one query. Heavy ones compute for 20 ms, and make three. All share four connections.
#[derive(Clone, Copy)]
struct Pooled {
    classes: [&'static str; 2],
    /// What a heavy job computes after each query, while it holds the connection.
    decode: Duration,
    /// Whether heavy jobs are all of one size, and make one query before their work in place of three after it.
    asks_first: bool,
    load: f64,
    /// Clients give up after this long.
    patience: Duration,
}

impl Pooled {
    const USUAL: Self = Self {
        classes: ["cheap", "heavy"],
        decode: us(0),
        asks_first: false,
        load: 0.8,
        patience: ms(60_000),
    };

    fn cheap_p99(self) -> Duration {
        let (rig, pool) = (Rig::unchecked("auto"), Arc::new(Semaphore::new(4)));
        let mut random = Pcg64::seed_from_u64(7);
        let mut times = rig.block_on(async {
            let (mut arrival, mut cheap) = (now(), Vec::new());
            for index in 0..10_000 {
                arrival += ms(4).mul_f64(exponential(&mut random) / self.load);
                sleep_until(arrival).await;
                let (pool, clock) = (Arc::clone(&pool), rig.cpu.clock.clone());
                let query = async move |clock: &ManualClock, decode: Duration| {
                    let _connection = pool.acquire().await.unwrap();
                    sleep(ms(1)).await;
                    compute(clock, decode).await;
                };
                if index % 5 > 0 {
                    cheap.push(Job::new().class(self.classes[0]).spawn(async move {
                        query(&clock, us(50)).await;
                        now() - arrival
                    }));
                    continue;
                }
                let size = ms(20).mul_f64(exponential(&mut random));
                let heavy = Job::new().class(self.classes[1]).spawn(async move {
                    if self.asks_first {
                        query(&clock, self.decode).await;
                        return compute(&clock, ms(20)).await;
                    }
                    compute(&clock, size).await;
                    for _ in 0..3 {
                        query(&clock, self.decode).await;
                    }
                });
                spawn(async move {
                    sleep(self.patience).await;
                    heavy.abort();
                });
            }
            join_all(cheap).await
        });
        times.sort();
        println!("the cheap p99 is {:.1?}", times[times.len() * 99 / 100]);
        times[times.len() * 99 / 100]
    }
}

#[test]
fn old_jobs_do_not_hold_the_pool() {
    assert!(Pooled::USUAL.cheap_p99() < ms(5));
    assert!(Pooled { classes: ["one"; 2], ..Pooled::USUAL }.cheap_p99() < ms(5));
}

#[test]
fn stretches_that_outlast_a_trial_are_learned() {
    assert!(Pooled { decode: us(400), ..Pooled::USUAL }.cheap_p99() < ms(10));
}

#[test]
fn a_long_stretch_gets_a_trial_in_which_to_free_its_connection() {
    assert!(Pooled { decode: us(50), asks_first: true, ..Pooled::USUAL }.cheap_p99() < ms(5));
}

#[test]
fn old_jobs_do_not_hold_the_pool_in_an_overload() {
    for classes in [["cheap", "heavy"], ["one"; 2]] {
        let overload = Pooled { classes, load: 2.0, patience: ms(500), ..Pooled::USUAL };
        assert!(overload.cheap_p99() < ms(10));
    }
}

#[test]
fn a_short_poll_after_a_long_closure_is_prompt() {
    let rig = Rig::new("auto");
    let cpu = rig.cpu.clone();
    let delay = rig.block_on(rig.executor.handle().spawn(async move {
        let (rival, started) = tokio::sync::oneshot::channel();
        let other = cpu.clone();
        Job::new().class("other").spawn(async move {
            started.await.unwrap();
            other.work('o', ms(20)).await
        });
        sleep(ms(1)).await;
        let clock = cpu.clock.clone();
        let closure = quantime::spawn_sync(move || {
            rival.send(()).unwrap();
            clock.advance(ms(50));
            clock.elapsed()
        });
        let ended = closure.await.unwrap();
        cpu.now() - ended
    }));
    assert!(delay.as_ref().is_ok_and(|&delay| delay < ms(1)), "{delay:?}");
}

#[test]
fn a_job_gains_nothing_by_waking_often() {
    for (wakers, stretch) in [(1, us(20)), (1, ms(1)), (10, us(20)), (10, us(200))] {
        let rig = Rig::new("auto");
        rig.block_on(async {
            for _ in 0..wakers {
                let cpu = rig.cpu.clone();
                Job::new().class("waker").spawn(async move {
                    loop {
                        cpu.work('w', stretch).await;
                        sleep(us(1)).await;
                    }
                });
            }
            let _plain = rig.cpu.spawn_endless("plain");
            sleep(ms(500)).await;
        });
        let gain = (rig.cpu.used_by('w') / wakers).div_duration_f64(rig.cpu.used_by('p'));
        println!("{wakers} that wake every {stretch:?} each get {gain:.2} times as much");
        assert!(gain < 1.25);
    }
}

#[test]
fn a_job_that_mostly_sleeps_stays_prompt_at_any_age() {
    let rig = Rig::new("auto");
    let worst = rig.block_on(async {
        let (clock, other) = (rig.cpu.clock.clone(), rig.cpu.clock.clone());
        spawn(async move {
            loop {
                let clock = other.clone();
                let job =
                    Job::new().class("busy").spawn(async move { compute(&clock, ms(5)).await });
                job.await.unwrap();
            }
        });
        let connection = Job::new().class("connection").spawn(async move {
            let mut worst = Duration::ZERO;
            for _ in 0..500 {
                let due = now() + ms(7);
                sleep_until(due).await;
                worst = worst.max(now() - due);
                clock.advance(us(50));
            }
            worst
        });
        connection.await.unwrap()
    });
    assert!(worst < ms(1), "{worst:?}");
}
