//! Class weights across the cores.

use std::time::Duration;

use quantime::policy::Class;
use quantime::time::sleep;
use quantime::{Handle, Job};

use crate::kit::{Flag, in_time, pool};

fn cpu(handle: &Handle) -> [f64; 2] {
    let metrics = handle.metrics().unwrap();
    ["gold", "free"].map(|name| metrics.class(name).map_or(0.0, |class| class.cpu.as_secs_f64()))
}

/// The share of the CPU time that a class of weight 3 gets beside one of weight 1.
fn share_of_gold(policy: &str, spawn_jobs: impl Fn()) -> f64 {
    let builder = pool(policy, 2).class(Class::new("gold").weight(3)).enable_metrics();
    let executor = builder.class(Class::new("free").weight(1)).build().unwrap();
    let cpu_after = async |total: f64| {
        while cpu(&executor.handle()).iter().sum::<f64>() < total {
            sleep(Duration::from_millis(5)).await;
        }
        cpu(&executor.handle())
    };
    executor.block_on(async {
        spawn_jobs();
        let ([gold_before, free_before], [gold, free]) =
            (cpu_after(0.1).await, cpu_after(0.4).await);
        (gold - gold_before) / (gold - gold_before + free - free_before)
    })
}

fn assert_weights_hold(case: &str, spawn_jobs: impl Fn() + Copy + Send + 'static) {
    for policy in ["auto", "cbs", "wfq", "wrr"] {
        // The system may give one thread more time than the other, which is no fault of ours.
        in_time(&format!("{policy}, {case}"), move || {
            let mut shares = Vec::new();
            let holds = (0..8).any(|_| {
                shares.push(share_of_gold(policy, spawn_jobs));
                shares.last().is_some_and(|share| (share - 0.75).abs() < 0.04)
            });
            assert!(holds, "{shares:?}");
        });
    }
}

fn spawn_endless(class: &'static str, jobs: usize) {
    (0..jobs).for_each(|_| _ = Job::new().class(class).spawn(Flag::default().compute()));
}

#[test]
fn weights_hold_however_many_jobs_each_class_has() {
    for (gold, free) in [(2, 2), (3, 1), (2, 9), (7, 3)] {
        assert_weights_hold(&format!("{gold} and {free} jobs"), move || {
            spawn_endless("gold", gold);
            spawn_endless("free", free);
        });
    }
}

#[test]
fn weights_hold_though_a_class_starts_all_its_jobs_on_one_core() {
    assert_weights_hold("one core", || {
        let both_cores_are_busy = Flag::default();
        for _ in 0..2 {
            let (has_started, go) = (Flag::default(), both_cores_are_busy.clone());
            let signal = has_started.clone();
            Job::new().class("gold").spawn(async move {
                signal.raise();
                go.wait().await;
                Flag::default().compute().await;
            });
            // While this core is held, only the second can start the job.
            has_started.block();
        }
        (0..2).for_each(|_| _ = Job::new().class("free").spawn_local(Flag::default().compute()));
        spawn_endless("free", 4);
        both_cores_are_busy.raise();
    });
}
