//! What a job is charged, and what it is not.

use std::time::Duration;

use quantime::time::sleep;
use quantime::{JobTimes, job_times, spawn, yield_now};

use crate::rig::{Cpu, Rig, join_all, ms, us};

for_each_policy!(
    polls_of_a_few_nanoseconds_are_charged,
    waiting_is_time_runnable_but_not_running,
    a_job_from_another_thread_waits_from_its_spawn,
    time_off_the_cpu_is_waiting_not_age,
    a_clock_that_steps_back_harms_nothing,
    a_century_of_uptime_changes_nothing,
    on_the_real_clock_a_blocked_thread_is_not_charged,
);

fn times() -> (Duration, Duration) {
    let JobTimes { waiting, cpu: service, .. } = job_times().unwrap();
    (waiting, service)
}

fn polls_of_a_few_nanoseconds_are_charged(rig: &Rig) {
    let cpu = rig.cpu.clone();
    let job = async move {
        for _ in 0..1000 {
            cpu.burn('a', Duration::from_nanos(7));
            yield_now().await;
        }
        times()
    };
    assert_eq!(rig.block_on(async { spawn(job).await.unwrap() }), (Duration::ZERO, us(7)));
}

fn waiting_is_time_runnable_but_not_running(rig: &Rig) {
    let job = |name: char, cpu: Cpu| async move {
        let first = cpu.work(name, us(730)).await;
        sleep(ms(50) - first).await;
        let second = cpu.work(name, us(270)).await - ms(50);
        assert_eq!(times(), (first + second - ms(1), ms(1)));
    };
    rig.block_on(async {
        join_all(['a', 'b', 'c'].map(|name| spawn(job(name, rig.cpu.clone())))).await
    });
    assert_eq!(rig.cpu.now(), ms(50) + us(810));
}

fn a_job_from_another_thread_waits_from_its_spawn(rig: &Rig) {
    rig.cpu.clock.stall(ms(7));
    let job = rig.executor.handle().spawn(async { times() });
    rig.cpu.clock.stall(ms(3));
    assert_eq!(rig.block_on(job).unwrap(), (ms(3), Duration::ZERO));
}

/// The run order of two jobs, the first of which calls `mishap` early on, and that job's times.
fn with_mishap(rig: &Rig, mishap: fn(&Cpu)) -> (String, Duration, Duration) {
    let rig = rig.fresh();
    let cpu = rig.cpu.clone();
    let job = async move {
        cpu.work('a', us(30)).await;
        mishap(&cpu);
        quantime::checkpoint().await;
        cpu.work('a', us(920)).await;
        times()
    };
    let (waiting, service) = rig.block_on(async {
        sleep(ms(1000)).await;
        let (job, rival) = (spawn(job), rig.cpu.spawn('b', ms(1)));
        rival.await.unwrap();
        job.await.unwrap()
    });
    (rig.cpu.order(), waiting, service)
}

fn time_off_the_cpu_is_waiting_not_age(rig: &Rig) {
    let (order, waiting, service) = with_mishap(rig, |_| ());
    let stalled = with_mishap(rig, |cpu| cpu.clock.stall(ms(60)));
    assert_eq!(stalled, (order, waiting + ms(60), service));
}

fn a_clock_that_steps_back_harms_nothing(rig: &Rig) {
    let (order, _, service) = with_mishap(rig, |cpu| cpu.clock.rewind(ms(500)));
    // The job works for 950 µs, but the poll in which the clock steps back cannot be measured. That
    // poll has run for 30 µs, or for 10 µs under `auto`, whose first turns are shorter.
    assert_eq!(service, us(if rig.learns() { 940 } else { 920 }));
    let usual = with_mishap(rig, |_| ()).0;
    assert_eq!(order.split(' ').nth(1), usual.split(' ').nth(1));
}

fn a_century_of_uptime_changes_nothing(rig: &Rig) {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
    let three_jobs = |rig: &Rig| {
        rig.block_on(async {
            join_all(['a', 'b', 'c'].map(|name| rig.cpu.spawn(name, ms(1)))).await
        });
        rig.cpu.order()
    };
    let clock = rig.cpu.clock.clone();
    let ancient = async move {
        clock.advance(CENTURY);
        yield_now().await;
        times()
    };
    let ancient = rig.executor.handle().spawn(ancient);
    assert_eq!(rig.block_on(ancient).unwrap(), (Duration::ZERO, CENTURY));
    let order = three_jobs(rig);
    assert_eq!(rig.cpu.now(), CENTURY + ms(3));
    let usual_order = three_jobs(&rig.fresh());
    // `auto` has learned from the job of a century, and so may rightly choose another order.
    if !rig.learns() {
        assert_eq!(order, usual_order);
    }
    // An idle century teaches nothing, so then the order is the same under every policy.
    let idled = rig.fresh();
    idled.block_on(async { quantime::time::sleep(CENTURY).await });
    assert_eq!(three_jobs(&idled), usual_order);
}

fn on_the_real_clock_a_blocked_thread_is_not_charged(rig: &Rig) {
    let job = async {
        std::thread::sleep(ms(200));
        yield_now().await;
        times()
    };
    let executor = rig.builder().on_overrun(Duration::MAX, |_| ()).build().unwrap();
    let (waiting, service) = executor.block_on(async { spawn(job).await.unwrap() });
    let has_cpu_clock =
        cfg!(all(any(target_os = "linux", target_os = "macos"), not(quantime_portable)));
    assert!(waiting + service > ms(190));
    // A poll that can be preempted loses the core as it blocks, which needs no clock to see.
    assert_eq!(service < ms(100), has_cpu_clock || rig.is_preemptive, "{service:?}");
}
