//! The shares that `cbs` achieves, and its fairness bound.

use std::time::Duration;

use proptest::prelude::*;
use quantime::policy::Cbs;
use quantime::time::sleep;
use quantime::{Executor, Job, yield_now};

use crate::random_programs::seeded;
use crate::rig::{Cpu, Rig, ms, us};

/// The share of the core that each of `names` gets in the next `span`.
async fn shares<const N: usize>(cpu: &Cpu, names: [char; N], span: Duration) -> [f64; N] {
    let (start, before) = (cpu.now(), names.map(|name| cpu.used_by(name)));
    sleep(span).await;
    std::array::from_fn(|i| (cpu.used_by(names[i]) - before[i]).div_duration_f64(cpu.now() - start))
}

#[track_caller]
fn assert_near<const N: usize>(shares: [f64; N], expected: [f64; N]) {
    assert!(
        shares.iter().zip(expected).all(|(share, due)| (share - due).abs() < 0.005),
        "{shares:?}"
    );
}

#[test]
fn shares_follow_the_weights_of_the_classes_that_have_work() {
    let rig = Rig::new("cbs:weight.a=0.5:weight.b=0.25:weight.c=0.125:weight.d=0.125");
    let names = ['a', 'b', 'c', 'd'];
    rig.block_on(async {
        let jobs = ["a", "b", "c", "d"].map(|class| rig.cpu.spawn_endless(class));
        assert_near(shares(&rig.cpu, names, ms(80)).await, [0.5, 0.25, 0.125, 0.125]);
        jobs[0].abort();
        assert_near(shares(&rig.cpu, names, ms(80)).await, [0.0, 0.5, 0.25, 0.25]);
    });
}

#[test]
fn a_flood_of_jobs_buys_no_share_even_if_they_yield() {
    let rig = Rig::new("cbs:weight.a=3");
    rig.block_on(async {
        for (class, count) in [('a', 2), ('b', 200)] {
            for cpu in vec![rig.cpu.clone(); count] {
                Job::new().class(class.to_string()).spawn(async move {
                    loop {
                        cpu.burn(class, us(20));
                        yield_now().await;
                    }
                });
            }
        }
        assert_near(shares(&rig.cpu, ['a', 'b'], ms(100)).await, [0.75, 0.25]);
    });
}

#[test]
fn a_class_that_idles_earns_no_credit() {
    let rig = Rig::new("cbs");
    rig.block_on(async {
        Job::new().class("b").spawn(rig.cpu.work('b', us(100)));
        rig.cpu.spawn_endless("a");
        sleep(ms(100)).await;
        rig.cpu.spawn_endless("b");
        assert_near(shares(&rig.cpu, ['a', 'b'], ms(40)).await, [0.5, 0.5]);
    });
}

#[test]
fn a_class_that_idles_keeps_its_debt() {
    let rig = Rig::new("cbs");
    let cpu = rig.cpu.clone();
    rig.block_on(async {
        Job::new().class("b").spawn(async move { cpu.burn('b', ms(10)) });
        rig.cpu.spawn_endless("a");
        sleep(ms(100)).await;
        rig.cpu.spawn_endless("b");
        assert_near(shares(&rig.cpu, ['a', 'b'], us(9_800)).await, [1.0, 0.0]);
        assert_near(shares(&rig.cpu, ['a', 'b'], ms(80)).await, [0.5, 0.5]);
    });
}

#[test]
fn extreme_weights_hold_for_years() {
    const HOUR: Duration = Duration::from_secs(3600);
    let rig = Rig::new("cbs:quantum=3600s:weight.a=1e-9:weight.b=3e-9:weight.c=1e12");
    let spawn_hourly = |name: char| {
        let cpu = rig.cpu.clone();
        Job::new().class(name.to_string()).spawn(async move {
            loop {
                cpu.burn(name, HOUR);
                quantime::checkpoint().await;
            }
        })
    };
    rig.block_on(async {
        let _light = ['a', 'b'].map(spawn_hourly);
        assert_near(shares(&rig.cpu, ['a', 'b'], HOUR * 24 * 365 * 5).await, [0.25, 0.75]);
        spawn_hourly('c');
        assert_near(shares(&rig.cpu, ['c'], HOUR * 1000).await, [1.0]);
    });
}

proptest! {
    #![proptest_config(seeded(48))]

    /// Jobs have no checkpoints, so in slice mode they overrun and underrun the quantum.
    #[test]
    fn the_fairness_bound_holds_over_every_interval(
        weights in prop::array::uniform3(1..20u32),
        sizes in prop::array::uniform3(prop::collection::vec(1..400u64, 200)),
        whole_jobs in any::<bool>(),
    ) {
        const LONGEST: f64 = 400e-6;
        const CLASSES: [char; 3] = ['a', 'b', 'c'];
        let mut policy = if whole_jobs { Cbs::new().whole_jobs() } else { Cbs::new() };
        for (class, weight) in CLASSES.into_iter().zip(weights) {
            policy = policy.weight(class, weight);
        }
        let cpu = Cpu::default();
        let executor = Executor::builder().policy(policy).clock(cpu.clock.clone()).build().unwrap();
        executor.block_on(async {
            let mut last_jobs = Vec::new();
            for (class, sizes) in CLASSES.into_iter().zip(&sizes) {
                let spawn = |&size: &u64| {
                    let job = Job::new().class(class.to_string()).size(us(size));
                    let cpu = cpu.clone();
                    job.spawn(async move { cpu.burn(class, us(size)) })
                };
                last_jobs.extend(sizes.iter().map(spawn).collect::<Vec<_>>().pop());
            }
            crate::rig::join_all(last_jobs).await;
        });

        let runs = cpu.runs();
        let all_backlogged = CLASSES.map(|class| runs.iter().rposition(|run| run.0 == class).unwrap());
        for (i, j) in [(0, 1), (0, 2), (1, 2)] {
            let (mut lead, mut least, mut most) = (0.0_f64, 0.0_f64, 0.0_f64);
            for &(class, span) in &runs[..=all_backlogged[i].min(all_backlogged[j])] {
                let gain = |k: usize| f64::from(class == CLASSES[k]) / f64::from(weights[k]);
                lead += span.as_secs_f64() * (gain(i) - gain(j));
                (least, most) = (least.min(lead), most.max(lead));
            }
            let bound = LONGEST / f64::from(weights[i]) + LONGEST / f64::from(weights[j]);
            prop_assert!(most - least <= bound, "{} > {bound}", most - least);
        }
    }
}
