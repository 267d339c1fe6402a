//! `JoinSet`, and cancelling on drop.

use std::future::pending;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use futures::FutureExt;
use futures::channel::oneshot;
use quantime::time::sleep;
use quantime::{Job, JoinSet, spawn};

use crate::rig::{Rig, STEP, ms, panic_message, us};

for_each_policy!(
    results_come_as_jobs_end,
    aborts_and_panics_are_results,
    extending_adds_jobs,
    a_long_drain_lets_a_timer_through,
    dropping_aborts_and_detaching_does_not,
    a_dropped_handle_stops_the_work_only_if_asked,
);

fn results_come_as_jobs_end(rig: &Rig) {
    rig.block_on(async {
        let mut set = JoinSet::new();
        for wait in [3, 1, 2] {
            set.spawn_local(async move {
                sleep(ms(wait)).await;
                Rc::new(wait)
            });
        }
        assert!(set.try_join_next().is_none() && set.len() == 3);
        assert_eq!(set.join_all().await, [1, 2, 3].map(Rc::new));
    });
}

fn aborts_and_panics_are_results(rig: &Rig) {
    rig.block_on(async {
        let mut set = JoinSet::new();
        let stuck = set.spawn(pending::<()>());
        set.spawn(async { panic!("boom") });
        assert!(set.join_next().await.unwrap().unwrap_err().is_panic());
        stuck.clone().abort();
        assert!(set.join_next().await.unwrap().unwrap_err().is_cancelled());
        assert!(stuck.is_finished() && set.join_next().await.is_none());

        set.spawn_on(async {}, &rig.fresh().executor.handle().clone());
        assert!(set.join_next().await.unwrap().unwrap_err().is_cancelled());
    });
    let boom = async { JoinSet::<()>::from_iter([async { panic!("boom") }]).join_all().await };
    assert_eq!(panic_message(|| drop(rig.block_on(boom))), "boom");
}

fn dropping_aborts_and_detaching_does_not(rig: &Rig) {
    rig.block_on(async {
        for detaches in [false, true] {
            let (sender, receiver) = oneshot::channel();
            let mut set = JoinSet::new();
            set.spawn(async { sender.send(()) });
            if detaches {
                set.detach_all();
            }
            drop(set);
            assert_eq!(receiver.await.is_ok(), detaches);
        }
    });
}

fn a_dropped_handle_stops_the_work_only_if_asked(rig: &Rig) {
    rig.block_on(async {
        drop(rig.cpu.spawn('a', ms(1)).cancel_on_drop());
        drop(rig.cpu.spawn('b', ms(1)).cancel_on_drop().into_inner());
        assert_eq!(spawn(async { 7 }).cancel_on_drop().await.unwrap(), 7);
        sleep(ms(5)).await;
    });
    assert_eq!(rig.cpu.order(), "b1000");
}

fn extending_adds_jobs(rig: &Rig) {
    let mut outputs = rig.block_on(async {
        let mut set = JoinSet::new();
        set.spawn(async { 0 });
        set.extend((1..4).map(std::future::ready));
        set.join_all().await
    });
    outputs.sort();
    assert_eq!(outputs, [0, 1, 2, 3]);
}

/// A set of 1,000 jobs that have all ended.
fn finished_set(rig: &Rig) -> JoinSet<()> {
    rig.block_on(async {
        let set = JoinSet::from_iter((0..1_000).map(|_| async {}));
        sleep(ms(1)).await;
        set
    })
}

fn a_long_drain_lets_a_timer_through(rig: &Rig) {
    let (mut set, cpu) = (finished_set(rig), rig.cpu.clone());
    rig.block_on(async {
        let drain = Job::new().spawn(async move {
            while set.join_next().await.is_some() {
                cpu.burn('a', STEP);
            }
        });
        sleep(us(200)).await;
        assert!(rig.cpu.used_by('a') <= us(200) + STEP, "{}", rig.cpu.order());
        drain.await.unwrap();
    });
    assert_eq!(rig.cpu.used_by('a'), 1_000 * STEP);
}

#[test]
fn a_long_drain_lets_other_tokio_tasks_run() {
    let mut set = finished_set(&Rig::new("fcfs"));
    let joined = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&joined);
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let drain = tokio::spawn(async move {
            while set.join_next().await.is_some() {
                count.fetch_add(1, Relaxed);
            }
        });
        let seen = tokio::spawn({
            let joined = Arc::clone(&joined);
            async move { joined.load(Relaxed) }
        });
        assert!(seen.await.unwrap() <= 128);
        drain.await.unwrap();
    });
    assert_eq!(joined.load(Relaxed), 1_000);
}

#[test]
fn giving_way_loses_no_result_and_trying_never_gives_way() {
    let rig = Rig::new("fcfs");
    let mut set = finished_set(&rig);
    let polls = std::iter::from_fn(|| (!set.is_empty()).then(|| set.join_next().now_or_never()));
    let (ready, pending): (Vec<_>, Vec<_>) = polls.partition(Option::is_some);
    assert_eq!((ready.len(), pending.len()), (1_000, 1_000 / 128));

    let mut set = finished_set(&rig);
    assert_eq!(std::iter::from_fn(|| set.try_join_next()).count(), 1_000);
}

const _: () = {
    const fn send_and_sync<T: Send + Sync + Unpin>() {}
    send_and_sync::<JoinSet<(std::cell::Cell<u8>, std::marker::PhantomPinned)>>();
};
