//! The cap N, and that a waiting job never holds the core's place.

use futures::channel::oneshot;
use quantime::time::sleep;
use quantime::{spawn, yield_now};

use crate::probe::Probe;
use crate::rig::{self, Rig, join_all, ms, us};

for_each_policy!(
    a_chain_of_parents_each_awaiting_a_later_job_finishes,
    sleeping_jobs_do_not_idle_the_core,
    plain_spawn_is_never_held_back,
);

fn a_chain_of_parents_each_awaiting_a_later_job_finishes(rig: &Rig) {
    fn chain(depth: u32) -> quantime::JoinHandle<u32> {
        spawn(async move { if depth == 0 { 0 } else { chain(depth - 1).await.unwrap() + 1 } })
    }
    assert_eq!(rig.block_on(async { chain(100).await.unwrap() }), 100);
}

fn sleeping_jobs_do_not_idle_the_core(rig: &Rig) {
    rig.block_on(async {
        (0..10).for_each(|_| drop(spawn(sleep(ms(100)))));
        assert_eq!(rig.cpu.spawn('a', ms(1)).await.unwrap(), ms(1));
    });
}

fn plain_spawn_is_never_held_back(rig: &Rig) {
    let probe = Probe::default();
    rig.block_on(async {
        (0..1000).for_each(|_| drop(spawn(probe.pending())));
        probe.until_polled(1000).await;
    });
    assert_eq!(probe.polls_and_drops(), (1000, 0));
}

#[test]
fn a_job_that_waits_gives_up_its_slot_and_returns_with_its_old_place() {
    rig::run("ps-fcfs:2", |rig| {
        let (wake, woken) = oneshot::channel();
        let cpu = rig.cpu.clone();
        rig.block_on(async {
            let a = spawn(async move {
                woken.await.unwrap();
                cpu.work('a', us(200)).await
            });
            let others = ['b', 'c', 'd'].map(|name| rig.cpu.spawn(name, us(300)));
            sleep(us(150)).await;
            wake.send(()).unwrap();
            join_all([a].into_iter().chain(others)).await;
        });
        // `a` displaces `c`, the youngest with a slot, in the middle of its turn.
        assert_eq!(rig.cpu.order(), "b100 c50 b100 a100 b100 a100 c100 d100 c100 d100 c50 d100");
    });
}

#[test]
fn the_cap_can_be_changed_while_running() {
    rig::run("ps-fcfs:1", |rig| {
        let handle = rig.executor.handle();
        rig.block_on(async {
            let jobs = ['a', 'b', 'c'].map(|name| rig.cpu.spawn(name, us(500)));
            sleep(us(150)).await;
            handle.set_cap(3).unwrap();
            sleep(us(400)).await;
            handle.set_cap(1).unwrap();
            join_all(jobs).await;
        });
        assert_eq!(rig.cpu.order(), "a200 b100 c100 a100 b100 a200 b300 c400");
    });
}

#[test]
fn jobs_that_yield_now_and_then_keep_to_the_cap() {
    rig::run("ps-fcfs:2", |rig| {
        let yielding = |name: char| {
            let cpu = rig.cpu.clone();
            spawn(async move {
                for _ in 0..2 {
                    cpu.burn(name, us(50));
                    yield_now().await;
                }
            })
        };
        rig.block_on(async { join_all(['a', 'b', 'c', 'd'].map(yielding)).await });
        assert_eq!(rig.cpu.order(), "a50 b50 a50 b50 c50 d50 c50 d50");
    });
}
