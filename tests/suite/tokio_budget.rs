//! Code that gives way only when tokio's budget is spent.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, ready};
use std::time::Duration;

use quantime::time::sleep;
use quantime::{Job, JoinHandle, spawn};
use tokio::task::coop::{consume_budget, poll_proceed};

use crate::rig::{Cpu, ms, run, us};

/// A job of operations that take these `times`. It gives its longest poll, and how many it had.
fn operations(cpu: &Cpu, class: &'static str, times: Vec<Duration>) -> JoinHandle<(Duration, u32)> {
    let cpu = cpu.clone();
    let own = cpu.clone();
    let mut work = Box::pin(async move {
        for time in times {
            consume_budget().await;
            own.burn('a', time);
        }
    });
    let (mut longest, mut polls) = (Duration::ZERO, 0);
    Job::new().class(class).spawn(poll_fn(move |cx| {
        let start = cpu.now();
        let poll = work.as_mut().poll(cx);
        longest = longest.max(cpu.now() - start);
        polls += 1;
        poll.map(|()| (longest, polls))
    }))
}

#[test]
fn a_cheap_job_waits_for_one_slow_operation_and_not_for_128() {
    for policy in ["auto", "las", "rr"] {
        run(policy, |rig| {
            rig.block_on(async {
                let _heavy = operations(&rig.cpu, "heavy", vec![us(300); 10_000]);
                // The first poll has the whole budget.
                sleep(ms(40)).await;
                for _ in 0..100 {
                    let start = rig.cpu.now();
                    sleep(ms(1)).await;
                    spawn(async {}).await.unwrap();
                    assert!(rig.cpu.now() - start <= ms(2), "{:?}", rig.cpu.now() - start);
                }
            });
        });
    }
}

#[test]
fn later_jobs_of_a_slow_kind_give_way_from_their_first_poll() {
    run("auto", |rig| {
        let job = |count: usize| operations(&rig.cpu, "heavy", vec![us(500); count]);
        let longest = [200, 40].map(|count| rig.block_on(async { job(count).await }).unwrap().0);
        assert_eq!(longest, [ms(64), us(500)]);
    });
}

#[test]
fn quick_operations_are_not_slowed_by_a_slow_kind() {
    run("auto", |rig| {
        let polls = |class: &'static str, time: Duration| {
            rig.block_on(async { operations(&rig.cpu, class, vec![time; 1_280]).await }).unwrap().1
        };
        assert!(polls("heavy", us(300)) > 1_000);
        assert!(polls("light", Duration::from_nanos(100)) <= 12);
        // A task of the slow kind finds its own pace.
        assert!(polls("heavy", Duration::from_nanos(100)) <= 20);
    });
}

#[test]
fn a_task_follows_its_operations_as_they_slow_down() {
    run("auto", |rig| {
        let times = [vec![us(10); 500], vec![us(1_000); 2_000]].concat();
        let job = async { operations(&rig.cpu, "heavy", times).await };
        assert!(rig.block_on(job).unwrap().1 > 1_500);
    });
}

#[test]
fn a_step_that_needs_several_units_at_once_is_not_starved() {
    run("auto", |rig| {
        let (cpu, mut steps) = (rig.cpu.clone(), 0);
        let job = poll_fn(move |cx| {
            while steps < 500 {
                cpu.burn('a', ms(1));
                // As three nested streams do, which each hold a unit while they poll the next.
                let units =
                    [ready!(poll_proceed(cx)), ready!(poll_proceed(cx)), ready!(poll_proceed(cx))];
                units.iter().for_each(|unit| unit.made_progress());
                steps += 1;
            }
            Poll::Ready(())
        });
        rig.block_on(async { spawn(job).await }).unwrap();
    });
}

/// As a large `FuturesUnordered` does, which visits every child however few of them can go on.
#[test]
fn polls_that_a_lower_budget_does_not_shorten_keep_most_of_it() {
    run("auto", |rig| {
        let (cpu, polls, mut done) = (rig.cpu.clone(), Arc::new(AtomicU32::new(0)), 0);
        let counted = Arc::clone(&polls);
        let job = poll_fn(move |cx| {
            counted.fetch_add(1, Relaxed);
            cpu.burn('a', ms(10));
            while done < 128 * 200 {
                ready!(poll_proceed(cx)).made_progress();
                done += 1;
            }
            Poll::Ready(())
        });
        rig.block_on(async { spawn(job).await }).unwrap();
        assert!(polls.load(Relaxed) <= 3 * 200, "{polls:?}");
    });
}

#[test]
fn a_nested_block_on_that_never_spends_the_budget_keeps_all_of_it() {
    run("auto", |rig| {
        rig.block_on(async {
            for _ in 0..10 {
                // It leaves the shared budget low for the long poll behind it.
                let quick = operations(&rig.cpu, "light", vec![Duration::ZERO; 20]);
                let cpu = rig.cpu.clone();
                let nested = spawn(async move {
                    cpu.burn('b', ms(50));
                    (0..100).for_each(|_| futures::executor::block_on(consume_budget()));
                });
                quick.await.unwrap();
                nested.await.unwrap();
            }
        });
        assert_eq!(rig.cpu.used_by('b'), ms(500));
    });
}
