//! What gets through at a checkpoint, and from how deep.

use std::pin::pin;
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, future};
use quantime::time::{sleep, timeout};
use quantime::{Job, checkpoint, spawn, yield_now};

use crate::probe::Probe;
use crate::rig::{Cpu, Rig, STEP, join_all, ms, us};

for_each_policy!(
    the_root_gets_through_at_any_depth,
    depth_does_not_change_who_finishes_first,
    a_timeout_cuts_off_a_computation,
    select_sees_a_timer_that_the_computation_hides,
    aborting_a_queued_job_does_not_wait_for_its_turn,
    interruptions_do_not_change_the_order_of_jobs,
    a_checkpoint_with_nothing_due_is_ready_at_once,
    a_foreign_block_on_inside_a_job_gets_past_checkpoints,
);

/// 12 ms of work, inside every common combinator at once.
async fn deep_work(cpu: Cpu) -> Duration {
    let leaves = || (0..3).map(|_| cpu.work('a', ms(1))).collect::<FuturesUnordered<_>>().count();
    let branches = || (0..2).map(|_| leaves()).collect::<FuturesUnordered<_>>().count();
    let joined = async { futures::join!(branches(), timeout(Duration::MAX, branches())) };
    futures::select_biased! {
        (left, right) = joined.fuse() => assert_eq!((left, right), (2, Ok(2))),
        () = future::pending().fuse() => unreachable!(),
    }
    cpu.now()
}

fn the_root_gets_through_at_any_depth(rig: &Rig) {
    rig.block_on(async {
        let job = spawn(deep_work(rig.cpu.clone()));
        for _ in 0..20 {
            let due = rig.cpu.now() + us(333);
            sleep(us(333)).await;
            // A combinator polls its other futures first, and each of those takes one more step.
            assert!(rig.cpu.now() - due <= STEP * 20);
        }
        assert_eq!(job.await.unwrap(), ms(12));
    });
}

fn depth_does_not_change_who_finishes_first(rig: &Rig) {
    let rival_wins = |rig: &Rig, job: future::BoxFuture<'static, Duration>| {
        rig.block_on(async { join_all([spawn(job), rig.cpu.spawn('b', ms(1))]).await[1] < ms(13) })
    };
    let flat = rig.fresh();
    let expected = rival_wins(&flat, flat.cpu.work('a', ms(12)).boxed());
    assert_eq!(rival_wins(rig, deep_work(rig.cpu.clone()).boxed()), expected);
}

fn a_timeout_cuts_off_a_computation(rig: &Rig) {
    let endless = rig.cpu.work('a', Duration::MAX);
    let outcome = rig.block_on(async { spawn(async { timeout(us(250), endless).await }).await });
    assert!(outcome.unwrap().is_err());
    assert_eq!(rig.cpu.now(), us(250));
}

fn select_sees_a_timer_that_the_computation_hides(rig: &Rig) {
    let endless = rig.cpu.work('a', Duration::MAX);
    let job = async { drop(future::select(pin!(endless), sleep(ms(3))).await) };
    rig.block_on(async { spawn(job).await.unwrap() });
    assert!((ms(3)..=ms(4)).contains(&rig.cpu.now()));
}

fn aborting_a_queued_job_does_not_wait_for_its_turn(rig: &Rig) {
    let probe = Probe::default();
    rig.block_on(async {
        let running = rig.cpu.spawn('a', Duration::MAX);
        sleep(us(50)).await;
        let queued = spawn(probe.pending());
        // A policy that favours newcomers starts it here. Any other leaves it in the queue.
        sleep(STEP).await;
        let polls = probe.polls_and_drops().0;
        queued.abort();
        assert!(queued.await.unwrap_err().is_cancelled());
        running.abort();
        assert!(running.await.unwrap_err().is_cancelled());
        assert_eq!((probe.polls_and_drops(), rig.cpu.now()), ((polls, 1), us(50) + 2 * STEP));
    });
}

fn interruptions_do_not_change_the_order_of_jobs(rig: &Rig) {
    let order = |interruptions: usize| {
        let rig = rig.fresh();
        rig.block_on(async {
            let jobs = ['a', 'b', 'c'].map(|name| rig.cpu.spawn(name, ms(3)));
            for _ in 0..interruptions {
                let due = rig.cpu.now() + us(70);
                sleep(us(70)).await;
                assert_eq!(rig.cpu.now(), due);
                // Under these, a newcomer rightly ends a turn that only the quantum was prolonging.
                let has_least_turn =
                    ["serpt", "gittins", "auto"].iter().any(|name| rig.policy.starts_with(name));
                let job = if has_least_turn { Job::new().service() } else { Job::new() };
                let doomed = job.spawn_on(&rig.executor.handle(), future::pending::<()>());
                doomed.abort();
                assert!(doomed.await.unwrap_err().is_cancelled());
            }
            join_all(jobs).await;
        });
        rig.cpu.order()
    };
    assert_eq!(order(100), order(0));
}

fn a_checkpoint_with_nothing_due_is_ready_at_once(rig: &Rig) {
    let job = async { (0..1000).all(|_| checkpoint().now_or_never().is_some()) };
    assert!(rig.block_on(async { spawn(job).await.unwrap() }));
}

fn a_foreign_block_on_inside_a_job_gets_past_checkpoints(rig: &Rig) {
    let work = rig.cpu.work('a', ms(3));
    let job = async { futures::executor::block_on(work) };
    assert_eq!(rig.block_on(async { spawn(job).await.unwrap() }), ms(3));
}

#[test]
fn off_the_executor_a_checkpoint_does_nothing() {
    assert_eq!(checkpoint().now_or_never(), Some(()));
    assert_eq!(quantime::job_times(), None);
    let mut yielding = yield_now();
    assert_eq!((&mut yielding).now_or_never(), None);
    assert_eq!(yielding.now_or_never(), Some(()));
}
