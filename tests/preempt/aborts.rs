//! Aborts, panics and shutdown never unwind a poll that is under way.

use std::future::pending;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use quantime::task::is_cancelled;
use quantime::time::sleep;
use quantime::{Executor, Job, SubmitError, spawn, spawn_sync};

use crate::kit::{Flag, ms, preemptive, run, within_time};

#[test]
fn an_abort_takes_effect_at_the_next_await_and_poisons_nothing() {
    run(
        || preemptive("las"),
        || async {
            let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
            let state = Arc::new(Mutex::new(0));
            let shared = Arc::clone(&state);
            let job = spawn(async move {
                {
                    let mut state = shared.lock().unwrap();
                    started.set();
                    stopped.spin();
                    *state = 1;
                }
                quantime::yield_now().await;
                *shared.lock().unwrap() = 2;
            });
            start.wait().await;
            job.abort();
            sleep(ms(5)).await;
            assert!(!job.is_finished());
            stop.set();
            assert!(job.await.unwrap_err().is_cancelled());
            assert_eq!(*state.lock().unwrap(), 1);
        },
    );
}

#[test]
fn a_closure_sees_that_it_was_cancelled() {
    run(
        || Executor::builder().unpinned(),
        || async {
            let (started, start) = Flag::pair();
            let job = spawn_sync(move || {
                assert!(!is_cancelled());
                started.set();
                while !is_cancelled() {}
            });
            start.wait().await;
            job.abort();
            assert!(job.await.unwrap_err().is_cancelled());
            assert!(!spawn_sync(is_cancelled).await.unwrap());
        },
    );
}

#[test]
fn an_aborted_closure_that_is_blocked_ends_when_its_call_returns() {
    run(
        || preemptive("auto"),
        || async {
            let ((started, start), (send, receive)) =
                (Flag::pair(), std::sync::mpsc::channel::<()>());
            let job = spawn_sync(move || {
                started.set();
                receive.recv().unwrap_err();
                // It is parked again after the call, with no timer left to look at it.
                std::hint::black_box(crate::kit::hash(0, 500_000));
            });
            start.wait().await;
            sleep(ms(5)).await;
            job.abort();
            sleep(ms(5)).await;
            drop(send);
            assert!(job.await.unwrap_err().is_cancelled());
        },
    );
}

#[test]
fn an_aborted_job_keeps_its_place_under_the_limits() {
    run(
        || preemptive("las").max_per_class(1),
        || async {
            let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
            let handle = quantime::Handle::current();
            let long = async move {
                started.set();
                stopped.spin();
                pending::<()>().await;
            };
            let job = Job::new().try_submit_on(&handle, long).unwrap();
            start.wait().await;
            job.abort();
            sleep(ms(5)).await;
            assert!(matches!(Job::new().try_submit_on(&handle, async {}), Err(SubmitError::Full)));
            stop.set();
            assert!(job.await.unwrap_err().is_cancelled());
            Job::new().try_submit_on(&handle, async {}).unwrap().await.unwrap();
        },
    );
}

#[test]
fn a_panic_after_a_preemption_reaches_the_handle() {
    run(
        || preemptive("rr"),
        || async {
            let (stop, stopped) = Flag::pair();
            let job: quantime::JoinHandle<()> = spawn(async move {
                stopped.spin();
                std::panic::resume_unwind(Box::new("boom"))
            });
            sleep(ms(5)).await;
            stop.set();
            let payload = job.await.unwrap_err().into_panic();
            assert_eq!(payload.downcast_ref(), Some(&"boom"));
            assert_eq!(spawn_sync(|| 1).await.unwrap(), 1);
        },
    );
}

#[test]
fn a_shutdown_reports_a_running_poll_and_a_drop_waits_for_it() {
    for (cores, is_graceful) in [(1, true), (1, false), (2, true), (2, false)] {
        within_time(move || {
            let executor = preemptive("auto").cores(cores).build().unwrap();
            let ((started, start), (ended, end)) = (Flag::pair(), Flag::pair());
            let (reported, report_is_in) = Flag::pair();
            let job = Job::new().class("long").spawn_sync_on(&executor.handle(), move || {
                started.set();
                while !is_cancelled() || (is_graceful && !report_is_in.is_set()) {}
                ended.set();
            });
            executor.block_on(start.wait());
            if is_graceful {
                let report = executor.block_on(executor.handle().shutdown(ms(2)));
                let message = r#"cancelled 1 of class "long"; still running 1 of class "long""#;
                assert_eq!(report.to_string(), message);
                reported.set();
            }
            drop(executor);
            assert!(end.is_set());
            assert!(futures::executor::block_on(job).unwrap_err().is_cancelled());
        });
    }
}

#[test]
fn a_drop_ends_a_poll_that_waits_for_another_polls_future() {
    for blocked_is_first in [true, false] {
        within_time(move || {
            let executor = preemptive("rr").build().unwrap();
            let (send, receive) = std::sync::mpsc::channel::<()>();
            let ([first, second], handle) = ([Flag::default(), Flag::default()], executor.handle());
            let (blocks, computes) = (first.clone(), second.clone());
            let blocked = async move {
                blocks.set();
                receive.recv().unwrap_err();
            };
            let owner = async move {
                let _send = send;
                computes.set();
                while !is_cancelled() {}
                pending::<()>().await;
            };
            let mut futures = [blocked.boxed(), owner.boxed()];
            futures.rotate_left(usize::from(!blocked_is_first));
            let jobs = futures.map(|future| handle.spawn(future));
            executor.block_on(futures::future::join(first.wait(), second.wait()));
            drop(executor);
            assert!(jobs.iter().all(|job| job.is_finished()));
        });
    }
}

#[test]
fn an_aborted_closure_can_wait_for_a_child_and_for_a_job_at_the_cap() {
    run(
        || preemptive("rr").max_long_polls(1),
        || async {
            // One site, so that the second closure is known to be long.
            let long = |body: Box<dyn FnOnce() + Send>| spawn_sync(body);
            let ((started, start), (ended, end)) = (Flag::pair(), Flag::pair());
            let job = long(Box::new(move || {
                started.set();
                while !is_cancelled() {}
                futures::executor::block_on(quantime::spawn_child(async {})).unwrap();
                futures::executor::block_on(long(Box::new(move || ended.set()))).unwrap();
            }));
            start.wait().await;
            sleep(ms(5)).await;
            job.abort();
            assert!(job.await.unwrap_err().is_cancelled() && end.is_set());
        },
    );
}
