//! One job on several cores.

use std::collections::HashSet;
use std::future::pending;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use futures::channel::oneshot;
use futures::executor::block_on;
use futures::future::join_all;
use parking_lot::Mutex;
use quantime::{Handle, Job, JobHandle, SubmitError, checkpoint, job_times, spawn_child};

use crate::kit::{Flag, cooperative_pool, in_time, pool, under_each_policy};

fn current() -> JobHandle {
    JobHandle::current().unwrap()
}

fn until(holds: impl Fn() -> bool) {
    while !holds() {
        thread::sleep(Duration::from_micros(200));
    }
}

/// The jobs of `class` that have finished, been cancelled, and are left.
fn counts(handle: &Handle, class: &str) -> (u64, u64, u64) {
    let metrics = handle.metrics().unwrap();
    metrics.class(class).map_or((0, 0, 0), |it| (it.finished, it.cancelled, it.queue_length))
}

#[test]
fn tasks_run_on_every_core_at_once_though_none_gives_way() {
    under_each_policy(|policy| {
        let background = cooperative_pool(policy, 4).enable_metrics().start().unwrap();
        let (handle, all_run) = (background.handle(), Arc::new(Barrier::new(4)));
        let job = Job::new().class("wide").spawn_on(&handle, async move {
            let meet = || {
                let all_run = Arc::clone(&all_run);
                async move { all_run.wait() }
            };
            let tasks = [(); 3].map(|()| current().spawn(meet()));
            meet().await;
            join_all(tasks).await;
        });
        block_on(job).unwrap();
        until(|| counts(&handle, "wide").2 == 0);
        assert_eq!(counts(&handle, "wide"), (1, 0, 0));
    });
}

#[test]
fn a_woken_task_is_not_stuck_behind_its_waker() {
    under_each_policy(|policy| {
        let background = cooperative_pool(policy, 2).start().unwrap();
        let (held, other_core, ran) = (Flag::default(), Flag::default(), Flag::default());
        let (is_held, release) = (held.clone(), other_core.clone());
        background.handle().spawn(async move { (is_held.raise(), release.block()) });
        held.block();
        let job = background.handle().spawn(async move {
            let (wake, woken) = oneshot::channel();
            let (waits, done) = (Flag::default(), ran.clone());
            let is_waiting = waits.clone();
            current().spawn(async move {
                is_waiting.raise();
                woken.await.unwrap();
                done.raise();
            });
            // It may have been sent to the held core, from which an idle one takes it back.
            waits.wait().await;
            wake.send(()).unwrap();
            other_core.raise();
            ran.block();
        });
        block_on(job).unwrap();
    });
}

#[test]
fn a_busy_core_takes_what_is_sent_to_a_stuck_one() {
    in_time("rr", || {
        let background = cooperative_pool("rr", 2).start().unwrap();
        let (handle, is_stuck, done) = (background.handle(), Flag::default(), Flag::default());
        let (stuck, release) = (is_stuck.clone(), done.clone());
        handle.spawn(async move { (stuck.raise(), release.block()) });
        is_stuck.block();
        // These never end, and make the stuck core look the less loaded.
        let busy = done.clone();
        let start =
            async move { (0..3).for_each(|_| drop(quantime::spawn_local(busy.clone().compute()))) };
        block_on(handle.spawn(start)).unwrap();
        for _ in 0..20 {
            let job = handle.spawn(async {
                let step =
                    || async { while job_times().unwrap().cpu < Duration::from_millis(1) {} };
                join_all([(); 4].map(|()| current().spawn(step()))).await
            });
            assert!(block_on(job).unwrap().iter().all(Result::is_ok));
        }
        done.raise();
    });
}

#[test]
fn the_job_is_one_row_with_the_time_of_all_its_tasks() {
    under_each_policy(|policy| {
        let background = pool(policy, 3).enable_metrics().start().unwrap();
        let handle = background.handle();
        let job = Job::new().class("wide").spawn_on(&handle, async {
            let work = async || {
                while job_times().unwrap().cpu < Duration::from_millis(20) {
                    checkpoint().await;
                }
            };
            (0..6).for_each(|_| drop(current().spawn(work())));
        });
        block_on(job).unwrap();
        until(|| counts(&handle, "wide") == (1, 0, 0));
        let metrics = handle.metrics().unwrap();
        let class = metrics.class("wide").unwrap();
        assert_eq!(class.size.sum(), class.cpu);
        assert!(class.cpu >= Duration::from_millis(20));
    });
}

#[test]
fn an_abort_reaches_every_core_and_frees_the_place() {
    under_each_policy(|policy| {
        let background = pool(policy, 3).enable_metrics().max_per_class(1).start().unwrap();
        let (handle, (sender, started)) = (background.handle(), oneshot::channel());
        let running = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&running);
        let lead = handle.try_submit(async move {
            let busy = |_| {
                let counter = Arc::clone(&counter);
                current().spawn(async move {
                    counter.fetch_add(1, SeqCst);
                    Flag::default().compute().await;
                })
            };
            let mut tasks = Vec::from_iter((0..50).map(busy));
            tasks.extend([current().spawn(pending()), spawn_child(pending())]);
            sender.send((current(), tasks)).unwrap();
            pending().await
        });
        let (job, tasks) = block_on(started).unwrap();
        until(|| running.load(SeqCst) >= 3);
        assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Full);
        // A first task that was stolen counts twice until its first core has heard of that.
        until(|| counts(&handle, "default") == (0, 0, 1));
        job.abort();
        for task in tasks.into_iter().chain(lead) {
            assert!(block_on(task).unwrap_err().is_cancelled());
        }
        block_on(block_on(handle.submit(async {})).unwrap()).unwrap();
        until(|| counts(&handle, "default") == (1, 1, 0));
    });
}

#[test]
fn children_stay_on_their_core() {
    under_each_policy(|policy| {
        let background = cooperative_pool(policy, 3).start().unwrap();
        let job = background.handle().spawn(async {
            let (_parallel, home) = (current(), thread::current().id());
            let child = || async move {
                for _ in 0..100 {
                    assert_eq!(thread::current().id(), home);
                    quantime::yield_now().await;
                }
            };
            join_all([(); 4].map(|()| spawn_child(child()))).await
        });
        block_on(job).unwrap().into_iter().for_each(Result::unwrap);
    });
}

#[test]
fn a_job_spreads_to_busy_cores_and_gets_one_share_of_each() {
    in_time("rr", || {
        let background = cooperative_pool("rr", 2).enable_metrics().start().unwrap();
        let (handle, threads) = (background.handle(), Arc::new(Mutex::new(HashSet::new())));
        let cpu = |class: &str| {
            handle.metrics().unwrap().class(class).map_or(0.0, |it| it.cpu.as_secs_f64())
        };
        for (class, tasks) in [("many", 200), ("two", 2)] {
            let threads = Arc::clone(&threads);
            Job::new().class(class).spawn_on(&handle, async move {
                for _ in 0..tasks {
                    let threads = Arc::clone(&threads);
                    current().spawn(async move {
                        loop {
                            threads.lock().insert((class, thread::current().id()));
                            checkpoint().await;
                        }
                    });
                }
            });
        }
        until(|| threads.lock().len() == 4);
        let before = ["many", "two"].map(cpu);
        let since = || [cpu("many") - before[0], cpu("two") - before[1]];
        // With no CPU clock, each slice that another thread takes counts as some job's, which takes longer to even out.
        let seconds = if cfg!(quantime_portable) { 4.0 } else { 0.5 };
        until(|| since().iter().sum::<f64>() >= seconds);
        let [many, two] = since();
        assert!((0.45..=0.55).contains(&(many / (many + two))), "{many} s against {two} s");
    });
}

#[test]
fn on_a_further_core_a_job_keeps_its_order_of_arrival() {
    in_time("fcfs", || {
        let background = cooperative_pool("fcfs", 2).start().unwrap();
        let (handle, (sender, started)) = (background.handle(), oneshot::channel());
        let (home_is_held, home) = (Flag::default(), Flag::default());
        let (is_held, release) = (home_is_held.clone(), home.clone());
        // The job holds its own core, so its further task can only run on the other.
        handle.spawn(async move {
            sender.send(current()).unwrap();
            is_held.raise();
            release.block();
        });
        let job = block_on(started).unwrap();
        home_is_held.block();
        let (order, done) = (Arc::new(Mutex::new(Vec::new())), Flag::default());
        let (log, finished) = (Arc::clone(&order), done.clone());
        handle.spawn(async move {
            let note = |name: &'static str| {
                let log = Arc::clone(&log);
                async move { log.lock().push(name) }
            };
            let later = [(); 3].map(|()| quantime::spawn_local(note("later")));
            job.spawn(note("last step"));
            join_all(later).await;
            finished.raise();
        });
        done.block();
        home.raise();
        assert_eq!(*order.lock(), ["last step", "later", "later", "later"]);
    });
}

#[test]
fn a_shutdown_waits_for_the_last_task_and_reports_a_job_once() {
    under_each_policy(|policy| {
        let background = pool(policy, 3).start().unwrap();
        let running = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&running);
        Job::new().class("wide").spawn_on(&background.handle(), async move {
            current().spawn(pending::<()>());
            for _ in 0..6 {
                let counter = Arc::clone(&counter);
                current().spawn(async move {
                    counter.fetch_add(1, SeqCst);
                    Flag::default().compute().await;
                });
            }
        });
        until(|| running.load(SeqCst) >= 3);
        let report = background.shutdown(Duration::from_millis(5));
        assert_eq!(Vec::from_iter(report.cancelled.iter().map(|job| &job.class)), ["wide"]);
        assert_eq!(Arc::strong_count(&running), 1);
    });
}

#[test]
fn no_task_that_the_job_adds_during_its_abort_escapes() {
    in_time("rr", || {
        let background = pool("rr", 2).start().unwrap();
        for _ in 0..200 {
            let (tasks, (sender, job)) = (Arc::new(Mutex::new(Vec::new())), oneshot::channel());
            let added = Arc::clone(&tasks);
            let lead = background.handle().spawn(async move {
                let job = current();
                sender.send(job.clone()).unwrap();
                for _ in 0..200 {
                    let task = job.spawn(pending::<()>());
                    added.lock().push(task);
                }
                pending::<()>().await
            });
            block_on(job).unwrap().abort();
            assert!(block_on(lead).unwrap_err().is_cancelled());
            for task in std::mem::take(&mut *tasks.lock()) {
                assert!(block_on(task).unwrap_err().is_cancelled());
            }
        }
    });
}
