//! Dropping the executor.

use std::future::pending;
use std::rc::Rc;
use std::sync::{Barrier, mpsc};
use std::task::Poll;
use std::thread;

use futures::FutureExt;
use quantime::time::sleep;
use quantime::{Job, JoinHandle, spawn, spawn_child, spawn_local};

use crate::probe::{OnDrop, Probe, holding};
use crate::rig::{Rig, ms};

for_each_policy!(
    every_future_is_dropped_once_whatever_its_state,
    destructors_may_wake_spawn_and_panic,
    spawn_after_shutdown,
    shutdown_races_wakes_and_spawns_from_another_thread,
    drop_inside_another_executor,
);

fn is_cancelled<T>(handle: JoinHandle<T>) -> bool {
    handle
        .now_or_never()
        .expect("a handle that has resolved")
        .is_err_and(|error| error.is_cancelled())
}

fn every_future_is_dropped_once_whatever_its_state(rig: &Rig) {
    let (rig, probe) = (rig.fresh(), Probe::default());
    let mut handles = rig.block_on(async {
        let (child, timer, busy) = (probe.pending(), probe.token(), probe.token());
        let endless = rig.cpu.work('a', ms(1000));
        let mut handles = vec![
            spawn(probe.pending()),
            Job::new().service().spawn(probe.pending()),
            spawn(async { spawn_child(child).await.unwrap() }),
            spawn(sleep(ms(1000)).map(move |()| drop(timer))),
        ];
        sleep(ms(1)).await;
        handles.push(spawn(endless.map(move |_| drop(busy))));
        sleep(ms(1)).await;
        handles.extend(
            [Job::new(), Job::new(), Job::new().service()].map(|job| job.spawn(probe.pending())),
        );
        handles[5].abort();
        handles
    });
    handles.push(rig.executor.handle().spawn(probe.pending()));
    assert_eq!(probe.polls_and_drops(), (3, 0));

    drop(rig);
    probe.wake_all();
    assert_eq!(probe.polls_and_drops(), (3, 9));
    assert!(probe.all_dropped_on_this_thread());
    assert!(handles.into_iter().all(is_cancelled));
}

fn destructors_may_wake_spawn_and_panic(rig: &Rig) {
    let (rig, probe) = (rig.fresh(), Probe::default());
    let (send, late_handles) = mpsc::channel();
    let (inner, handle) = (probe.clone(), rig.executor.handle());
    let meddler = OnDrop(move || {
        inner.wake_all();
        send.send(spawn(inner.pending())).unwrap();
        send.send(spawn_child(inner.pending())).unwrap();
        send.send(handle.spawn(inner.pending())).unwrap();
        panic!("in drop");
    });
    let [meddler] = rig.block_on(async {
        spawn(probe.pending());
        let meddler = spawn(holding(meddler, Poll::Pending));
        spawn(probe.pending());
        probe.until_polled(2).await;
        [meddler]
    });
    drop(rig);
    assert_eq!(probe.polls_and_drops(), (2, 5));
    assert!(meddler.now_or_never().unwrap().unwrap_err().is_panic());
    assert_eq!(late_handles.try_iter().map(is_cancelled).collect::<Vec<_>>(), [true; 3]);
}

fn spawn_after_shutdown(rig: &Rig) {
    let (handle, probe) = (rig.fresh().executor.handle(), Probe::default());
    assert!(is_cancelled(handle.spawn(probe.pending())));
    assert_eq!(probe.polls_and_drops(), (0, 1));
}

fn shutdown_races_wakes_and_spawns_from_another_thread(rig: &Rig) {
    for _ in 0..100 {
        let (rig, local, remote) = (rig.fresh(), Probe::default(), Probe::default());
        rig.block_on(async {
            for _ in 0..20 {
                let (not_send, future) = (Rc::new(()), local.pending());
                spawn_local(future.map(move |()| drop(not_send)));
            }
            local.until_polled(20).await;
        });
        let (handle, start) = (rig.executor.handle(), Barrier::new(2));
        let handles = thread::scope(|scope| {
            let rival = scope.spawn(|| {
                start.wait();
                local.wake_all();
                [(); 20].map(|()| handle.spawn(remote.pending()))
            });
            start.wait();
            drop(rig);
            rival.join().unwrap()
        });
        assert_eq!([local.polls_and_drops(), remote.polls_and_drops()], [(20, 20), (0, 20)]);
        assert!(local.all_dropped_on_this_thread());
        assert!(handles.into_iter().all(is_cancelled));
    }
}

fn drop_inside_another_executor(rig: &Rig) {
    let inner = rig.fresh();
    let task = inner.executor.handle().spawn(pending::<()>());
    inner.block_on(async { sleep(ms(1)).await });
    let awaited = rig.block_on(async {
        let waiter = spawn(task);
        sleep(ms(1)).await;
        spawn_local(async move { drop(inner) });
        waiter.await.unwrap()
    });
    assert!(awaited.unwrap_err().is_cancelled());
}
