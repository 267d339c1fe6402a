//! Task ids.

use std::collections::{HashMap, HashSet};
use std::future::{pending, ready};
use std::sync::mpsc;
use std::task::Poll;

use quantime::task::{self, Id};
use quantime::time::sleep;
use quantime::{JoinSet, Threads, spawn, spawn_child, spawn_local, yield_now};

use crate::probe::{OnDrop, holding};
use crate::rig::{Rig, ms, panic_message};

for_each_policy!(a_task_and_its_handles_agree_on_its_id, a_set_names_the_task_of_each_result);

async fn own_id() -> Id {
    let before = task::id();
    yield_now().await;
    assert_eq!(task::try_id(), Some(before));
    before
}

fn a_task_and_its_handles_agree_on_its_id(rig: &Rig) {
    rig.block_on(async {
        for mut task in [spawn(own_id()), spawn_local(own_id())] {
            let inside = (&mut task).await.unwrap();
            assert_eq!([task.id(), task.abort_handle().id()], [inside; 2]);
        }
        let family = spawn(async { (spawn_child(own_id()).await.unwrap(), task::id()) });
        let (child, parent) = family.await.unwrap();
        assert_ne!(child, parent);

        let (panicking, aborted) = (spawn(async { panic!("boom") }), spawn(pending::<()>()));
        aborted.abort();
        for task in [panicking, aborted] {
            let handle = task.abort_handle();
            assert_eq!(task.await.unwrap_err().id(), handle.id());
        }
    });
}

fn a_set_names_the_task_of_each_result(rig: &Rig) {
    rig.block_on(async {
        let mut set = JoinSet::new();
        let ids: HashMap<_, _> = (0..4).map(|name| (name, set.spawn(ready(name)).id())).collect();
        let stuck = set.spawn(pending());
        for _ in 0..2 {
            let (id, name) = set.join_next_with_id().await.unwrap().unwrap();
            assert_eq!(id, ids[&name]);
        }
        sleep(ms(1)).await;
        for _ in 0..2 {
            let (id, name) = set.try_join_next_with_id().unwrap().unwrap();
            assert_eq!(id, ids[&name]);
        }
        assert!(set.try_join_next_with_id().is_none());
        stuck.abort();
        let error = set.join_next_with_id().await.unwrap().unwrap_err();
        assert_eq!(error.try_into_panic().unwrap_err().id(), stuck.id());
        assert!(set.join_next_with_id().await.is_none());
    });
}

#[test]
fn an_id_is_not_reused_with_the_memory_of_its_task() {
    Rig::new("fcfs").block_on(async {
        let mut ids = HashSet::new();
        for _ in 0..1_000 {
            assert!(ids.insert(spawn(own_id()).await.unwrap()));
        }
    });
}

#[test]
fn destructors_see_the_id_of_their_task() {
    let (report, reports) = mpsc::channel();
    let witness = || {
        let report = report.clone();
        OnDrop(move || report.send(task::try_id()).unwrap())
    };
    Rig::new("fcfs").block_on(async {
        let finished = spawn(holding(witness(), Poll::Ready(())));
        sleep(ms(1)).await;
        assert_eq!(reports.try_recv(), Ok(Some(finished.id())));

        let aborted = spawn(holding(witness(), Poll::Pending));
        aborted.abort();
        sleep(ms(1)).await;
        assert_eq!(reports.try_recv(), Ok(Some(aborted.id())));

        let detached = spawn(ready(witness())).id();
        sleep(ms(1)).await;
        assert_eq!(reports.try_recv(), Ok(Some(detached)));

        let unclaimed = spawn(ready(witness()));
        sleep(ms(1)).await;
        let id = unclaimed.id();
        drop(unclaimed);
        assert_eq!(reports.try_recv(), Ok(Some(id)));
    });
}

#[test]
fn a_blocking_closure_has_an_id() {
    let threads = Threads::builder(1).unpinned().build().unwrap();
    let closure = threads.spawn(task::id);
    assert_eq!(closure.id(), futures::executor::block_on(closure).unwrap());
}

#[test]
fn there_is_no_id_outside_a_task() {
    Rig::new("fcfs").block_on(async {
        spawn(own_id()).await.unwrap();
        assert_eq!(task::try_id(), None);
    });
    assert!(panic_message(|| _ = task::id()).contains("`task::id` needs a quantime task"));
}
