//! A long job under an endless flood of short ones.

use std::time::Duration;

use quantime::spawn;
use quantime::time::{sleep, timeout};

use crate::rig::{self, Cpu, Rig, ms, us};

for_each_policy!(a_long_job_starves_only_with_the_guard_off);

/// Each short job spawns the next, so one is always runnable.
fn flood(cpu: Cpu) {
    spawn(async move {
        cpu.work('s', us(50)).await;
        flood(cpu);
    });
}

fn a_long_job_starves_only_with_the_guard_off(rig: &Rig) {
    let outcome = rig.block_on(async {
        flood(rig.cpu.clone());
        timeout(ms(200), rig.cpu.spawn('a', ms(5))).await
    });
    assert_eq!(outcome.is_err(), rig.policy.contains("guard=off"));
}

#[test]
fn starved_levels_share_a_tenth_of_the_core_once_patience_runs_out() {
    rig::run("las:guard=20ms", |rig| {
        rig.block_on(async {
            rig.cpu.spawn('a', Duration::MAX);
            sleep(ms(1000)).await;
            rig.cpu.spawn('b', Duration::MAX);
            sleep(ms(10)).await;
            let used = || ['a', 'b'].map(|name| rig.cpu.used_by(name));
            flood(rig.cpu.clone());

            let before = used();
            sleep(ms(9)).await;
            assert_eq!(used(), before);

            sleep(ms(12)).await;
            let before = used();
            sleep(ms(100)).await;
            assert_eq!(used(), before.map(|used| used + ms(5)));
        });
    });
}
