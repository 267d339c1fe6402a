//! Parallel jobs whose code runs on helpers.

use std::future::pending;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};

use futures::channel::oneshot::channel;
use futures::future::join_all;
use quantime::task::is_cancelled;
use quantime::{Executor, Job, JobHandle, spawn_child, spawn_sync};

use crate::kit::{Flag, ms, preemptive, run};

#[test]
fn a_closure_can_take_a_handle_and_block_on_its_tasks() {
    let builder = || Executor::builder().unpinned().cores(2).enable_metrics();
    run(builder, async || {
        let sum = Job::new().class("wide").spawn_sync(|| {
            let (job, (sender, results)) = (JobHandle::current().unwrap(), mpsc::channel());
            for number in 1..=10 {
                let sender = sender.clone();
                job.spawn_sync(move || sender.send(number).unwrap());
            }
            results.iter().take(10).sum::<u32>()
        });
        assert_eq!(sum.await.unwrap(), 55);
        let class = || quantime::Handle::current().metrics().unwrap().classes.remove(0);
        while class().queue_length > 0 {
            quantime::time::sleep(ms(1)).await;
        }
        assert_eq!((class().name.as_str(), class().finished), ("wide", 1));
    });
}

#[test]
fn a_task_starts_while_the_poll_that_added_it_goes_on() {
    run(
        || preemptive("rr").cores(2),
        async || {
            let job = quantime::spawn(async {
                let (flag, set) = Flag::pair();
                JobHandle::current().unwrap().spawn(async move { set.set() });
                flag.spin();
            });
            job.await.unwrap();
        },
    );
}

#[test]
fn an_abort_from_a_helper_cancels_the_whole_job() {
    run(
        || preemptive("auto").cores(2),
        async || {
            let (sender, task) = channel();
            let lead = quantime::spawn(async {
                let job = JobHandle::current().unwrap();
                sender.send(job.spawn(pending::<()>())).unwrap();
                job.abort();
                pending::<()>().await;
            });
            assert!(lead.await.unwrap_err().is_cancelled());
            assert!(task.await.unwrap().await.unwrap_err().is_cancelled());
        },
    );
}

#[test]
fn a_job_of_many_closures_does_not_fill_the_cap_on_long_polls() {
    run(
        || Executor::builder().unpinned().max_long_polls(4),
        async || {
            let (stop, started) = (Flag::default(), Arc::new(AtomicUsize::new(0)));
            let (flag, counter) = (stop.clone(), Arc::clone(&started));
            let many = quantime::spawn(async move {
                let job = JobHandle::current().unwrap();
                let closure = |_| {
                    let (flag, counter) = (flag.clone(), Arc::clone(&counter));
                    job.spawn_sync(move || (counter.fetch_add(1, SeqCst), flag.spin()))
                };
                join_all(Vec::from_iter((0..200).map(closure))).await
            });
            while started.load(SeqCst) < 2 {
                quantime::time::sleep(ms(1)).await;
            }
            // After the first, these are known to be long, and wait at the cap.
            for _ in 0..3 {
                let long = || while quantime::job_times().unwrap().cpu < ms(5) {};
                spawn_sync(long).await.unwrap();
            }
            stop.set();
            assert!(many.await.unwrap().iter().all(Result::is_ok));
        },
    );
}

#[test]
fn a_child_that_is_spawned_after_the_abort_of_its_job_is_cancelled() {
    // The poll that spawns it began before the job was parallel, or after.
    for is_lead in [true, false] {
        run(
            || preemptive("rr"),
            async move || {
                let ((send_job, job), (send_child, child)) = (channel(), channel());
                let (started, start) = Flag::pair();
                let late = async move {
                    start.set();
                    while !is_cancelled() {}
                    send_child.send(spawn_child(pending::<()>())).unwrap();
                };
                quantime::spawn(async move {
                    let job = JobHandle::current().unwrap();
                    send_job.send(job.clone()).unwrap();
                    if is_lead { late.await } else { drop(job.spawn(late)) }
                });
                let job = job.await.unwrap();
                started.wait().await;
                job.abort();
                assert!(child.await.unwrap().await.unwrap_err().is_cancelled());
            },
        );
    }
}

#[test]
fn a_child_of_an_aborted_task_stays_in_its_job() {
    run(
        || preemptive("rr"),
        async || {
            let ((send_job, job), (send_child, child)) = (channel(), channel());
            let (ran, run) = Flag::pair();
            let lead = quantime::spawn(async move {
                let job = JobHandle::current().unwrap();
                // This task runs only once the job is parallel.
                job.clone().spawn(async move { send_job.send(job).unwrap() });
                while !is_cancelled() {}
                let child = spawn_child(async move { (run.set(), pending::<()>().await) });
                send_child.send(child).unwrap();
            });
            let job = job.await.unwrap();
            lead.abort();
            let child = child.await.unwrap();
            ran.wait().await;
            job.abort();
            assert!(child.await.unwrap_err().is_cancelled());
        },
    );
}

#[test]
fn a_child_that_is_spawned_after_its_job_was_dropped_is_cancelled() {
    run(
        || preemptive("dih"),
        async || {
            // A job that is dropped before it starts spawns nothing, so the deadline grows until one starts.
            for deadline in (0..).map(|doublings| ms(20 << doublings)) {
                let (send_child, child) = channel();
                let lead = Job::new().deadline(deadline).spawn(async move {
                    while !is_cancelled() {}
                    send_child.send(spawn_child(pending::<()>())).unwrap();
                });
                assert!(lead.await.unwrap_err().is_hopeless());
                if let Ok(child) = child.await {
                    return assert!(child.await.unwrap_err().is_cancelled());
                }
            }
        },
    );
}

#[test]
fn a_child_stays_in_its_job_while_another_executor_is_stuck_on_a_lock() {
    let (release, released) = mpsc::channel::<()>();
    let stuck = std::thread::spawn(move || {
        preemptive("rr").build().unwrap().block_on(async {
            quantime::spawn(async {}).await.unwrap();
            released.recv().unwrap_err();
        });
    });
    run(
        || preemptive("rr"),
        async || {
            let ((send_job, job), (send_child, child)) = (channel(), channel());
            let (go, may_go) = Flag::pair();
            quantime::spawn(async move {
                send_job.send(JobHandle::current().unwrap()).unwrap();
                may_go.spin();
                send_child.send(spawn_child(pending::<()>())).unwrap();
            });
            let job = job.await.unwrap();
            // This future keeps the core, so the job runs only on loans.
            let compute = |span| {
                let began = std::time::Instant::now();
                while began.elapsed() < span {}
            };
            compute(ms(30));
            go.set();
            compute(ms(30));
            let child = child.await.unwrap();
            job.abort();
            assert!(child.await.unwrap_err().is_cancelled());
        },
    );
    drop(release);
    stuck.join().unwrap();
}

#[test]
fn children_stay_in_their_job_while_its_core_waits_for_it() {
    run(
        || preemptive("rr").enable_metrics(),
        async || {
            let ((started, has_started), (release, released)) = (channel(), mpsc::channel());
            let (go, may_go) = Flag::pair();
            let parent = Job::new().class("parent").spawn(async move {
                started.send(()).unwrap();
                may_go.spin();
                let (sender, results) = mpsc::channel();
                let [one, two, three] = [1, 2, 3].map(|n| (sender.clone(), n));
                spawn_child(async move { one.0.send(one.1) });
                spawn_sync(move || two.0.send(two.1));
                JobHandle::current().unwrap().spawn(async move { three.0.send(three.1) });
                release.send(()).unwrap();
                // The children must start although this poll never asks for its core again.
                results.iter().take(3).sum::<u32>()
            });
            has_started.await.unwrap();
            go.set();
            // This future keeps the core until the job, which has none, has started its children.
            released.recv().unwrap();
            assert_eq!(parent.await.unwrap(), 6);
            let classes = quantime::Handle::current().metrics().unwrap().classes;
            let used = classes.iter().filter(|class| class.finished + class.queue_length > 0);
            assert!(
                used.clone().all(|class| &*class.name == "parent"),
                "{:?}",
                Vec::from_iter(used)
            );
        },
    );
}

#[test]
fn closures_that_spin_until_all_have_started_are_not_held_at_the_cap_for_ever() {
    run(
        || preemptive("rr"),
        async || {
            let job = quantime::spawn(async {
                let started = Arc::new(AtomicUsize::new(0));
                let spin = |started: Arc<AtomicUsize>| {
                    started.fetch_add(1, SeqCst);
                    while started.load(SeqCst) < 3 {}
                };
                let copies = [(); 3].map(|()| Arc::clone(&started));
                join_all(copies.map(|started| spawn_sync(move || spin(started)))).await
            });
            assert!(job.await.unwrap().iter().all(Result::is_ok));
        },
    );
}
