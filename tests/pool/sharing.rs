//! Which core runs what.

use std::collections::HashSet;
use std::rc::Rc;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use futures::future::join_all;
use quantime::time::sleep;
use quantime::{Job, checkpoint, job_times, spawn, spawn_local};

use crate::kit::{Flag, cooperative_pool, in_time, pool, under_each_policy};

#[test]
fn as_many_jobs_as_cores_run_at_once() {
    under_each_policy(|policy| {
        let background = pool(policy, 4).start().unwrap();
        for _ in 0..20 {
            let together = Arc::new(Barrier::new(4));
            let jobs = [(); 4].map(|()| Arc::clone(&together)).map(|together| {
                background
                    .handle()
                    .spawn(async move { (together.wait(), thread::current().id()).1 })
            });
            let threads: HashSet<_> = jobs.map(|job| block_on(job).unwrap()).into();
            assert_eq!(threads.len(), 4);
        }
    });
}

#[test]
fn jobs_that_a_stuck_core_has_queued_go_to_another() {
    under_each_policy(|policy| {
        pool(policy, 2).build().unwrap().block_on(async {
            let (is_held, release) = (Flag::default(), Flag::default());
            let (held, released) = (is_held.clone(), release.clone());
            spawn(async move { (held.raise(), released.block()) });
            is_held.block();
            // The other core is busy, so half of these enter this one's policy.
            let jobs = [(); 20].map(|()| spawn(async { thread::current().id() }));
            release.raise();
            let threads = block_on(join_all(jobs));
            assert!(threads.into_iter().all(|id| id.unwrap() != thread::current().id()));
        });
    });
}

/// Runs `job` behind a local one that computes, while the other core idles. `job` starts here, since
/// that core is held until it has. Says whether it `moved` within `patience`.
fn moves<F>(policy: &str, patience: Duration, job: impl FnOnce(Flag, Flag) -> F) -> bool
where
    F: Future<Output = ()> + Send + 'static,
{
    let executor = cooperative_pool(policy, 2).enable_metrics().build().unwrap();
    let [is_held, has_started, has_moved, is_over] = [(); 4].map(|()| Flag::default());
    executor.block_on(async {
        let (held, started) = (is_held.clone(), has_started.clone());
        let holder = spawn(async move {
            held.raise();
            started.block();
        });
        is_held.block();
        let rival = spawn_local(is_over.clone().compute());
        let job = Job::new().class("mover").spawn(job(has_started, has_moved.clone()));
        let moved = quantime::time::timeout(patience, has_moved.wait()).await.is_ok();
        is_over.raise();
        has_moved.raise();
        assert!(join_all([holder, rival, job]).await.iter().all(Result::is_ok));
        executor.handle().shutdown(Duration::MAX).await;
        let metrics = executor.handle().metrics().unwrap();
        let class = metrics.class("mover").unwrap();
        assert_eq!((class.finished, class.cancelled, class.queue_length), (1, 0, 0));
        assert_eq!(class.size.sum(), class.cpu);
        moved
    })
}

#[test]
fn a_started_job_that_waits_moves_to_an_idle_core_with_its_age() {
    for policy in ["auto", "rr", "las", "cbs", "ps-fcfs:2"] {
        let job = async |has_started: Flag, has_moved: Flag| {
            let (first, mut age) = (thread::current().id(), Duration::ZERO);
            has_started.raise();
            while thread::current().id() == first && !has_moved.is_raised() {
                age = job_times().unwrap().cpu;
                checkpoint().await;
            }
            assert!(job_times().unwrap().cpu > age / 2);
            has_moved.raise();
        };
        in_time(policy, move || assert!(moves(policy, Duration::from_secs(60), job)));
    }
}

#[test]
fn local_jobs_never_move() {
    under_each_policy(|policy| {
        pool(policy, 2).build().unwrap().block_on(async {
            let home = Rc::new(thread::current().id());
            let jobs = [(); 4].map(|()| Rc::clone(&home)).map(|home| {
                spawn_local(async move {
                    while job_times().unwrap().cpu < Duration::from_millis(1) {
                        checkpoint().await;
                        assert_eq!(thread::current().id(), *home);
                    }
                })
            });
            assert!(join_all(jobs).await.iter().all(Result::is_ok));
        });
    });
}

#[test]
fn services_go_to_the_cores_in_turn_and_have_timers_there() {
    let executor = pool("auto", 3).build().unwrap();
    let service = async || (sleep(Duration::from_millis(1)).await, thread::current().id()).1;
    let start = || [(); 3].map(|()| Job::new().service().spawn(service()));
    let threads = executor.block_on(async { join_all(start()).await });
    assert_eq!(HashSet::<_>::from_iter(threads.into_iter().map(Result::unwrap)).len(), 3);
}

#[test]
fn outside_block_on_the_other_cores_get_every_task() {
    in_time("absent", || {
        let executor = pool("rr", 2).enable_metrics().build().unwrap();
        let _busy = executor.handle().spawn(Flag::default().compute());
        let mut jobs = executor.block_on(async { Vec::from([(); 8].map(|()| spawn(async {}))) });
        for job in [Job::new(), Job::new(), Job::new().service(), Job::new().service()] {
            jobs.push(job.spawn_on(&executor.handle(), async {}));
        }
        assert!(block_on(join_all(jobs)).iter().all(Result::is_ok));
        let handle = executor.handle();
        drop(executor);
        let class = &handle.metrics().unwrap().classes[0];
        assert_eq!((class.finished, class.cancelled), (10, 1));
    });
}

#[test]
fn auto_shares_what_one_core_has_learned() {
    in_time("auto", || {
        let executor = pool("auto", 2).build().unwrap();
        // The first core is not running yet, so the second does all of these.
        for _ in 0..300 {
            let job = Job::new().class("elsewhere").spawn_on(&executor.handle(), async {
                while job_times().unwrap().cpu < Duration::from_micros(300) {}
            });
            block_on(job).unwrap();
        }
        let explanation = executor.block_on(executor.handle().explain()).unwrap();
        let kind = explanation.kinds.iter().find(|kind| kind.name == "elsewhere").unwrap();
        assert!(kind.jobs > 200 && kind.median > Duration::from_micros(250), "{kind:?}");
    });
}
