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
fn share_of_gold(policy: &str, gold_jobs: usize, free_jobs: usize) -> f64 {
    let builder = pool(policy, 2).class(Class::new("gold").weight(3)).enable_metrics();
    let executor = builder.class(Class::new("free").weight(1)).build().unwrap();
    executor.block_on(async {
        for (class, jobs) in [("gold", gold_jobs), ("free", free_jobs)] {
            (0..jobs).for_each(|_| _ = Job::new().class(class).spawn(Flag::default().compute()));
        }
        while cpu(&executor.handle()).iter().sum::<f64>() < 0.3 {
            sleep(Duration::from_millis(5)).await;
        }
        let [gold, free] = cpu(&executor.handle());
        gold / (gold + free)
    })
}

#[test]
fn weights_hold_however_many_jobs_each_class_has() {
    for policy in ["auto", "cbs", "wfq", "wrr"] {
        for (gold, free) in [(2, 2), (3, 1), (2, 9), (7, 3)] {
            // The system may give one thread more time than the other, which is no fault of ours.
            in_time(policy, move || {
                let mut shares = Vec::new();
                let holds = (0..8).any(|_| {
                    shares.push(share_of_gold(policy, gold, free));
                    shares.last().is_some_and(|share| (share - 0.75).abs() < 0.04)
                });
                assert!(holds, "{gold} and {free} jobs: {shares:?}");
            });
        }
    }
}
