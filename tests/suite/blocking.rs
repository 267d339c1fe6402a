//! A job that blocks holds the core, so the policy charges it. CPU figures leave that time out.

use std::sync::mpsc;
use std::time::Duration;

use quantime::policy::Class;
use quantime::time::{ManualClock, sleep};
use quantime::{Job, checkpoint, job_times, spawn, yield_now};

use crate::rig::{Rig, ms, us};

for_each_policy!(
    blocking_is_scheduled_as_computing_is,
    figures_of_cpu_time_leave_out_blocking,
    a_stall_in_a_poll_that_blocks_is_not_charged,
);

/// When each of two rivals ends, beside a job that holds the core for 2 ms at a time.
fn ends_beside(rig: &Rig, hold: fn(&ManualClock, Duration)) -> [Duration; 2] {
    let rig = rig.fresh();
    let clock = rig.cpu.clock.clone();
    rig.block_on(async {
        spawn(async move {
            for _ in 0..10 {
                hold(&clock, ms(2));
                checkpoint().await;
            }
        });
        let rivals = [rig.cpu.spawn('a', ms(3)), rig.cpu.spawn('b', ms(9))];
        let [a, b] = rivals;
        [a.await.unwrap(), b.await.unwrap()]
    })
}

fn blocking_is_scheduled_as_computing_is(rig: &Rig) {
    let computing = ends_beside(rig, ManualClock::advance);
    assert_eq!(ends_beside(rig, ManualClock::block), computing);
}

fn figures_of_cpu_time_leave_out_blocking(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.enable_metrics());
    let clock = rig.cpu.clock.clone();
    let job = async move {
        for _ in 0..2 {
            yield_now().await;
            clock.advance(ms(1));
            clock.block(ms(5));
        }
        job_times().unwrap()
    };
    let times = rig.block_on(async { spawn(job).await.unwrap() });
    assert_eq!((times.cpu, times.blocked, times.waiting), (ms(2), ms(10), ms(10)));
    let class = &rig.executor.handle().metrics().unwrap().classes[0];
    assert_eq!((class.cpu, class.size.sum(), class.blocked), (ms(2), ms(2), ms(10)));
}

fn a_stall_in_a_poll_that_blocks_is_not_charged(rig: &Rig) {
    let clock = rig.cpu.clock.clone();
    let job = async move {
        clock.block(us(300));
        clock.stall(ms(80));
        yield_now().await;
        clock.stall(ms(80));
        job_times().unwrap()
    };
    let times = rig.block_on(async { spawn(job).await.unwrap() });
    assert_eq!((times.cpu, times.blocked), (ms(0), us(300)));
}

#[test]
fn a_class_that_blocks_gets_no_more_than_one_that_computes() {
    let share_of_good = |policy: &'static str, hold: fn(&ManualClock, Duration)| {
        let rig =
            Rig::with_classes(policy, [Class::new("good").weight(9), Class::new("bad").weight(1)]);
        let clock = rig.cpu.clock.clone();
        rig.block_on(async {
            rig.cpu.spawn_endless("good");
            Job::new().class("bad").spawn(async move {
                loop {
                    hold(&clock, ms(2));
                    checkpoint().await;
                }
            });
            sleep(ms(400)).await;
        });
        rig.cpu.used_by('g').div_duration_f64(rig.cpu.now())
    };
    for policy in ["auto", "cbs", "wfq", "wrr"] {
        let share = share_of_good(policy, ManualClock::block);
        assert_eq!(share, share_of_good(policy, ManualClock::advance), "{policy}");
        // Each poll of the other class is half a percent of the run.
        assert!((share - 0.9).abs() < 0.02, "{policy}: {share}");
    }
}

#[test]
fn a_blocking_call_and_a_long_poll_of_block_on_are_overruns() {
    let (report, reports) = mpsc::channel();
    let rig = Rig::with("auto", |builder| {
        builder
            .enable_metrics()
            .on_overrun(ms(20), move |overrun| report.send(overrun.to_string()).unwrap())
    });
    let clock = rig.cpu.clock.clone();
    let job = Job::new()
        .class("disk")
        .spawn_on(&rig.executor.handle(), async move { clock.block(ms(30)) });
    rig.block_on(job).unwrap();
    let line = line!() + 1;
    rig.executor.block_on(async { rig.cpu.burn('r', ms(40)) });
    let [job, root] = &reports.try_iter().collect::<Vec<_>>()[..] else { panic!("two reports") };
    assert!(job.starts_with("a job of class \"disk\"") && job.contains("30.0ms blocked"), "{job}");
    assert!(
        root.starts_with(&format!("the future of the `block_on` at {}:{line}:", file!())),
        "{root}"
    );
    assert_eq!(rig.executor.handle().metrics().unwrap().service_overruns, 1);
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn linux_tells_that_a_job_has_slept() {
    let job = async {
        // The host may take any part of one sleep, but not the whole of several.
        for _ in 0..5 {
            std::thread::sleep(ms(20));
            yield_now().await;
        }
        job_times().unwrap()
    };
    let executor = Rig::new("auto").builder().on_overrun(Duration::MAX, |_| ()).build().unwrap();
    let times = executor.block_on(async { spawn(job).await.unwrap() });
    assert!(times.blocked >= ms(50) && times.cpu < ms(50), "{times:?}");
}
