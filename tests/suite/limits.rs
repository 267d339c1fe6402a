//! Admission: bounds on submitted jobs.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use futures::channel::oneshot;
use futures::poll;
use quantime::time::sleep;
use quantime::{Executor, Handle, Job, SubmitError, spawn, spawn_child};

use crate::rig::{Rig, join_all, ms, us};

for_each_policy!(
    no_more_start_or_wait_than_allowed,
    spawn_is_never_limited,
    a_job_can_await_those_that_it_submits,
    jobs_that_a_job_submits_are_still_bounded,
    a_place_is_held_until_the_future_is_dropped,
    a_place_is_held_until_the_last_child_ends,
    a_submit_that_is_given_up_leaks_no_place,
    a_job_aborted_at_the_gate_leaks_no_place,
    a_flooding_class_leaves_room_for_others,
);

fn limited(rig: &Rig, waiting: usize, started: usize) -> (Rig, Handle) {
    let rig = Rig::with(rig.policy, |builder| builder.max_waiting(waiting).max_started(started));
    let handle = rig.executor.handle();
    (rig, handle)
}

fn no_more_start_or_wait_than_allowed(rig: &Rig) {
    let (rig, handle) = limited(rig, 3, 2);
    let [started, most] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let job = || {
        let (started, most, work) = (started.clone(), most.clone(), rig.cpu.work('a', us(300)));
        async move {
            most.fetch_max(started.fetch_add(1, Relaxed) + 1, Relaxed);
            sleep(ms(1)).await;
            work.await;
            started.fetch_sub(1, Relaxed);
        }
    };
    rig.block_on(async {
        let mut jobs = Vec::new();
        for room in [3, 2] {
            jobs.extend((0..room).map(|_| handle.try_submit(job()).unwrap()));
            assert_eq!(handle.try_submit(job()).unwrap_err(), SubmitError::Full);
            sleep(us(10)).await;
        }
        for _ in 0..20 {
            jobs.push(handle.submit(job()).await.unwrap());
        }
        assert_eq!(join_all(jobs).await.len(), 25);
    });
    assert_eq!(most.load(Relaxed), 2);
}

fn spawn_is_never_limited(rig: &Rig) {
    let (rig, handle) = limited(rig, 1, 1);
    let parent = async { join_all((0..10).map(|number| spawn(async move { number }))).await };
    assert_eq!(rig.block_on(handle.try_submit(parent).unwrap()).unwrap().len(), 10);
}

fn a_job_can_await_those_that_it_submits(rig: &Rig) {
    let request = || async {
        sleep(ms(5)).await;
        let handle = Handle::current();
        let nested = async { Handle::current().submit(async {}).await.unwrap().await.unwrap() };
        handle.submit(nested).await.unwrap().await.unwrap();
        if let Ok(job) = handle.try_submit(async {}) {
            job.await.unwrap();
        }
        _ = spawn_child(async { quantime::try_run(async {}).await }).await.unwrap();
    };
    // The first leaves room to wait, and the others do not.
    for (rig, handle) in [limited(rig, 100, 2), limited(rig, 1, 1), one_per_class(rig)] {
        rig.block_on(async {
            let mut jobs = Vec::new();
            for _ in 0..4 {
                jobs.push(handle.submit(request()).await.unwrap());
            }
            quantime::time::timeout(ms(1_000), join_all(jobs)).await.unwrap();
        });
    }
}

fn jobs_that_a_job_submits_are_still_bounded(rig: &Rig) {
    let (rig, handle) = limited(rig, 100, 2);
    let parent = || async {
        let jobs =
            [(); 5].map(|()| Handle::current().try_submit(async { sleep(ms(10)).await }).unwrap());
        sleep(ms(1)).await;
        jobs
    };
    rig.block_on(async {
        let parents = [(); 4].map(|()| handle.try_submit(parent()).unwrap());
        join_all(join_all(parents).await.into_iter().flatten()).await;
    });
    assert!(rig.cpu.now() >= ms(100), "more than two ran at once");
}

fn one_per_class(rig: &Rig) -> (Rig, Handle) {
    let rig = Rig::with(rig.policy, |builder| builder.max_per_class(1));
    let handle = rig.executor.handle();
    (rig, handle)
}

fn a_place_is_held_until_the_future_is_dropped(rig: &Rig) {
    struct StillFull(Handle);

    impl Drop for StillFull {
        fn drop(&mut self) {
            assert_eq!(self.0.try_submit(async {}).unwrap_err(), SubmitError::Full);
        }
    }

    let (rig, handle) = one_per_class(rig);
    rig.block_on(async {
        let check = StillFull(handle.clone());
        let job = handle.try_submit(async move {
            let _check = check;
            pending::<()>().await;
        });
        sleep(ms(1)).await;
        let job = job.unwrap();
        job.abort();
        assert!(handle.try_submit(async {}).is_err());
        assert!(job.await.unwrap_err().is_cancelled());
        assert!(handle.try_submit(async {}).is_ok());
    });
}

fn a_place_is_held_until_the_last_child_ends(rig: &Rig) {
    let (rig, handle) = one_per_class(rig);
    rig.block_on(async {
        let (finish, finished) = oneshot::channel::<()>();
        let parent = handle.try_submit(async { [spawn_child(finished)] }).unwrap();
        let [child] = parent.await.unwrap();
        assert!(handle.try_submit(async {}).is_err());
        finish.send(()).unwrap();
        child.await.unwrap().unwrap();
        assert!(handle.try_submit(async {}).is_ok());
    });
}

fn a_submit_that_is_given_up_leaks_no_place(rig: &Rig) {
    let (rig, handle) = one_per_class(rig);
    rig.block_on(async {
        let first = handle.try_submit(async {}).unwrap();
        let [mut early, mut late] = [(); 2].map(|()| Box::pin(handle.submit(async { panic!() })));
        let mut last = pin!(handle.submit(async { 7 }));
        assert!(poll!(&mut early).is_pending() && poll!(&mut late).is_pending());
        assert!(poll!(&mut last).is_pending());
        // One gives up before its place comes, and one after.
        drop(early);
        first.await.unwrap();
        assert!(handle.try_submit(async {}).is_err(), "it would jump the line");
        drop(late);
        assert_eq!(last.await.unwrap().await.unwrap(), 7);
        let _only = handle.try_submit(async {}).unwrap();
        assert!(handle.try_submit(async {}).is_err());
    });
}

fn a_job_aborted_at_the_gate_leaks_no_place(rig: &Rig) {
    let (rig, handle) = limited(rig, 2, 1);
    rig.block_on(async {
        for _ in 0..3 {
            let started = handle.try_submit(pending::<()>()).unwrap();
            sleep(ms(1)).await;
            let gated = handle.try_submit(pending::<()>()).unwrap();
            let last = handle.try_submit(async { 7 }).unwrap();
            sleep(ms(1)).await;
            assert!(!last.is_finished());
            started.abort();
            gated.abort();
            assert_eq!(last.await.unwrap(), 7);
        }
    });
}

fn a_flooding_class_leaves_room_for_others(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.max_waiting(8).max_per_class(4));
    let handle = rig.executor.handle();
    let submit = |class: &'static str| Job::new().class(class).try_submit_on(&handle, async {});
    assert_eq!((0..100).filter(|_| submit("flood").is_ok()).count(), 4);
    rig.block_on(submit("quiet").unwrap()).unwrap();
}

#[test]
fn a_limit_of_zero_is_refused() {
    let error = Executor::builder().max_started(0).build().unwrap_err().to_string();
    assert_eq!(error, "invalid max_started \"0\": expected a whole number of 1 or more");
}

#[test]
fn a_submit_after_the_executor_is_gone_is_refused() {
    let handle = Rig::new("las").executor.handle();
    assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Closed);
}

#[test]
fn memory_is_flat_under_overload_with_ever_new_class_names() {
    let rig = Rig::with("las", |builder| {
        builder.max_waiting(4).max_started(4).max_per_class(2).enable_metrics()
    });
    let handle = rig.executor.handle();
    let _full = [(); 4].map(|()| handle.try_submit(pending::<()>()));
    let _full = ["a", "a"].map(|class| Job::new().class(class).try_submit_on(&handle, async {}));
    let flood = |names: std::ops::Range<u32>| {
        for name in names {
            let job = Job::new().class(name.to_string()).try_submit_on(&handle, async {});
            assert_eq!(job.unwrap_err(), SubmitError::Full);
        }
    };
    flood(0..1_000);
    assert!(allocation_counter::measure(|| flood(1_000..20_000)).bytes_current < 2_000);
}
