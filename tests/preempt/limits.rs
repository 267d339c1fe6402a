//! The bounds on threads, and the builder's checks.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use quantime::time::sleep;
use quantime::{Job, spawn};

use crate::kit::{Flag, ms, preemptive, run};

/// The cap counts polls that compute, which only the signal's handler can tell from those that block.
#[cfg_attr(not(all(target_os = "linux", not(quantime_portable))), ignore)]
#[test]
fn at_the_cap_long_polls_wait_and_cheap_classes_run() {
    run(
        || preemptive("rr").max_long_polls(2),
        || async {
            let (stop, started) = (Flag::default(), Arc::new(AtomicUsize::new(0)));
            let long = [(); 6].map(|()| {
                let (stop, started) = (stop.clone(), Arc::clone(&started));
                Job::new().class("long").spawn(async move {
                    started.fetch_add(1, SeqCst);
                    stop.spin()
                })
            });
            while started.load(SeqCst) < 2 {
                sleep(ms(1)).await;
            }
            sleep(ms(20)).await;
            assert_eq!(spawn(async move { started.load(SeqCst) }).await.unwrap(), 2);
            stop.set();
            for job in long {
                job.await.unwrap();
            }
        },
    );
}

#[test]
fn jobs_that_block_on_each_other_get_past_the_cap() {
    run(
        || preemptive("rr").max_long_polls(1),
        || async {
            let barrier = Arc::new(std::sync::Barrier::new(5));
            let jobs = [(); 5].map(|()| {
                let barrier = Arc::clone(&barrier);
                quantime::spawn_sync(move || barrier.wait().is_leader())
            });
            let leaders = futures::future::try_join_all(jobs).await.unwrap();
            assert_eq!(leaders.into_iter().filter(|&is_leader| is_leader).count(), 1);
        },
    );
}

#[cfg_attr(not(all(target_os = "linux", not(quantime_portable))), ignore)]
#[test]
fn a_poll_counts_against_the_cap_again_after_blocking() {
    run(
        || preemptive("rr").max_long_polls(1),
        || async {
            let ((resumed, has_resumed), (stop, stopped)) = (Flag::pair(), Flag::pair());
            let start = |body: Box<dyn FnOnce() + Send>| quantime::spawn_sync(body);
            let first = start(Box::new(move || {
                quantime::task::block_in_place(|| std::thread::sleep(ms(5)));
                let from = quantime::job_times().unwrap().cpu;
                while quantime::job_times().unwrap().cpu < from + ms(100) {}
                resumed.set();
                stopped.spin();
            }));
            has_resumed.wait().await;
            let second = start(Box::new(|| ()));
            sleep(ms(10)).await;
            let has_waited = !second.is_finished();
            stop.set();
            futures::future::try_join(first, second).await.unwrap();
            assert!(has_waited);
        },
    );
}

#[test]
fn a_cap_of_zero_is_refused() {
    let error = preemptive("rr").max_long_polls(0).build().unwrap_err().to_string();
    assert!(error.contains("max_long_polls"), "{error}");
}

#[cfg(all(target_os = "linux", not(quantime_portable), feature = "tokio"))]
#[test]
fn a_signal_that_is_taken_is_refused_and_another_works() {
    use tokio::signal::unix::{SignalKind, signal};

    let (taken, free) = (SignalKind::user_defined1(), SignalKind::user_defined2());
    let tokio = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let _listener = tokio.block_on(async { signal(taken) }).unwrap();
    for (number, expected) in [(taken.as_raw_value(), "no handler yet"), (9, "can be handled")] {
        let error = preemptive("rr").preemption_signal(number).build().unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    run(
        move || preemptive("rr").preemption_signal(free.as_raw_value()),
        || async {
            let (stop, stopped) = Flag::pair();
            let long = spawn(async move { stopped.spin() });
            spawn(async move { stop.set() }).await.unwrap();
            long.await.unwrap();
        },
    );
}

#[test]
fn a_closure_is_a_job_even_if_it_is_marked_as_a_service() {
    run(
        || preemptive("rr"),
        async || {
            let (stop, stopped) = Flag::pair();
            let long = Job::new().service().spawn_sync(move || stopped.spin());
            sleep(ms(5)).await;
            stop.set();
            long.await.unwrap();
        },
    );
}

#[test]
fn jobs_that_block_on_each_other_get_past_the_cap_while_others_compute() {
    run(
        || preemptive("rr").cores(2).max_long_polls(3),
        async || {
            let stop = Flag::default();
            let rivals =
                [(); 2].map(|()| stop.clone()).map(|stop| spawn(async move { stop.spin() }));
            let barrier = Arc::new(std::sync::Barrier::new(10));
            let jobs = [(); 10].map(|()| {
                let barrier = Arc::clone(&barrier);
                quantime::spawn_sync(move || barrier.wait().is_leader())
            });
            futures::future::try_join_all(jobs).await.unwrap();
            stop.set();
            futures::future::try_join_all(rivals).await.unwrap();
        },
    );
}
