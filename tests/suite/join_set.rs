//! `JoinSet`, and cancelling on drop.

use std::future::pending;
use std::rc::Rc;

use futures::channel::oneshot;
use quantime::time::sleep;
use quantime::{JoinSet, spawn};

use crate::rig::{Rig, ms, panic_message};

for_each_policy!(
    results_come_as_jobs_end,
    aborts_and_panics_are_results,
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
