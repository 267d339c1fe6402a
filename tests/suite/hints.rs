//! Size hints that are absent, wrong or revised.

use std::time::Duration;

use quantime::policy::{Class, SizeProfile};
use quantime::time::{sleep, timeout};
use quantime::{Job, hint_remaining};

use crate::rig::{Rig, join_all, ms, us};

for_each_policy!(a_job_runs_to_its_end_whatever_its_hints);

fn a_job_runs_to_its_end_whatever_its_hints(rig: &Rig) {
    hint_remaining(ms(1));
    let revising = |hint: Duration| {
        let cpu = rig.cpu.clone();
        Job::new().size(hint).spawn(async move {
            for hint in [Duration::ZERO, Duration::MAX, hint] {
                cpu.work('a', us(150)).await;
                hint_remaining(hint);
            }
        })
    };
    rig.block_on(async {
        hint_remaining(ms(1));
        join_all([Duration::ZERO, us(1), ms(9), Duration::MAX].map(revising)).await;
    });
    assert_eq!(rig.cpu.now(), us(4 * 450));
}

#[test]
fn a_job_that_outlives_its_hint_loses_the_top_rank() {
    for policy in ["sjf:guard=off", "psjf:guard=off", "srpt:guard=off"] {
        let rig = Rig::new(policy);
        rig.block_on(async {
            Job::new().size(us(10)).spawn(rig.cpu.work('a', Duration::MAX));
            let honest = Job::new().size(ms(1)).spawn(rig.cpu.work('b', ms(1)));
            assert!(timeout(ms(3), honest).await.is_ok(), "{policy}");
        });
    }
}

#[test]
fn jobs_with_no_hint_sink_as_they_run() {
    let rig = Rig::new("srpt");
    rig.block_on(async {
        let hinted = Job::new().size(us(300)).spawn(rig.cpu.work('h', us(300)));
        join_all([hinted, rig.cpu.spawn('a', us(500)), rig.cpu.spawn('b', us(150))]).await;
    });
    assert_eq!(rig.cpu.order(), "a100 b100 a100 b50 h300 a300");
}

#[test]
fn a_revised_hint_takes_effect_at_the_next_checkpoint() {
    for (policy, expected) in [("srpt", "a110 b300 a390"), ("sjf", "a500 b300")] {
        let rig = Rig::new(policy);
        let cpu = rig.cpu.clone();
        rig.block_on(async {
            let first = Job::new().size(us(280)).spawn(async move {
                cpu.work('a', us(100)).await;
                hint_remaining(us(400));
                cpu.work('a', us(400)).await
            });
            sleep(us(20)).await;
            join_all([first, Job::new().size(us(300)).spawn(rig.cpu.work('b', us(300)))]).await;
        });
        assert_eq!(rig.cpu.order(), expected);
    }
}

#[test]
fn a_small_job_that_runs_a_little_over_is_not_taken_for_a_large_one() {
    let rig = Rig::with_classes("gittins", {
        let sizes = SizeProfile::from_weights([(us(50), 0.99), (ms(20), 0.01)]).unwrap();
        [Class::new("default").sizes(sizes)]
    });
    rig.block_on(async {
        rig.cpu.spawn('l', ms(20));
        sleep(ms(1)).await;
        let late = rig.cpu.spawn('a', us(70));
        sleep(us(60)).await;
        join_all([rig.cpu.spawn('b', us(50)), late]).await;
    });
    assert!(rig.cpu.now() < ms(2), "{}", rig.cpu.order());
}
