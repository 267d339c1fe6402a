//! Graceful shutdown.

use std::future::pending;
use std::pin::pin;

use futures::future::{Either, select};
use futures::poll;
use quantime::time::sleep;
use quantime::{Executor, Handle, Job, SubmitError, spawn, spawn_child};

use crate::probe::OnDrop;
use crate::rig::{Rig, ms};

for_each_policy!(
    jobs_that_finish_in_time_are_not_cancelled,
    the_rest_are_cancelled_and_named,
    submits_are_refused_and_waiting_ones_told,
    a_job_sent_just_before_is_drained_too,
    a_service_that_restarts_its_job_does_not_hold_it_up,
    a_destructor_that_restarts_its_job_does_not_hold_it_up,
    a_longer_shutdown_reports_what_a_shorter_one_cancelled,
    jobs_that_end_with_the_executor_are_reported,
);

fn jobs_that_finish_in_time_are_not_cancelled(rig: &Rig) {
    rig.block_on(async {
        let work = rig.cpu.work('b', ms(2));
        let jobs = [rig.cpu.spawn('a', ms(2)), spawn(async { spawn(work).await.unwrap() })];
        let report = rig.executor.handle().shutdown(ms(1_000)).await;
        assert_eq!(report.to_string(), "every job finished");
        assert!(jobs.iter().all(|job| job.is_finished()));
        assert!((ms(4)..ms(5)).contains(&rig.cpu.now()));
    });
}

fn the_rest_are_cancelled_and_named(rig: &Rig) {
    rig.block_on(async {
        let [orphan] = spawn(async { [spawn_child(pending::<()>())] }).await.unwrap();
        let blocked = Job::new().class("blocked").spawn(pending::<()>());
        let service = Job::new().service().spawn(pending::<()>());
        let endless = [(); 2].map(|()| rig.cpu.spawn_endless("endless"));
        let report = rig.executor.handle().shutdown(ms(5)).await;
        assert_eq!(
            report.to_string(),
            r#"cancelled 1 of class "blocked", 1 of class "default", 2 of class "endless""#
        );
        assert_eq!(report.cancelled[1].location.file(), file!());
        assert_eq!(report.cancelled[2].cpu + report.cancelled[3].cpu, rig.cpu.now());
        assert!((ms(5)..ms(6)).contains(&rig.cpu.now()));
        assert!(orphan.is_finished() && blocked.is_finished() && !service.is_finished());
        for job in endless {
            assert!(job.await.unwrap_err().is_cancelled());
        }
    });
}

fn submits_are_refused_and_waiting_ones_told(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.max_waiting(1).max_started(1));
    let handle = rig.executor.handle();
    rig.block_on(async {
        let started = handle.submit(async { sleep(ms(2)).await }).await.unwrap();
        let gated = handle.submit(async {}).await.unwrap();
        let mut outside = pin!(handle.submit(async {}));
        assert!(poll!(&mut outside).is_pending());
        let report = handle.shutdown(ms(10));
        assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Closed);
        assert_eq!(outside.await.unwrap_err(), SubmitError::Closed);
        assert!(report.await.cancelled.is_empty());
        assert!(started.await.is_ok() && gated.await.is_ok());
    });
}

fn a_job_sent_just_before_is_drained_too(rig: &Rig) {
    let handle = rig.executor.handle();
    let jobs = Vec::from_iter((0..1_000).map(|_| handle.try_submit(pending::<()>()).unwrap()));
    let report = rig.block_on(async { handle.shutdown(ms(0)).await });
    assert_eq!(report.cancelled.len(), jobs.len());
}

fn a_service_that_restarts_its_job_does_not_hold_it_up(rig: &Rig) {
    async fn supervise() {
        for _ in 0..1_000 {
            spawn(pending::<()>()).await.unwrap_err();
        }
    }

    rig.block_on(async {
        Job::new().service().spawn(supervise());
        let report = pin!(rig.executor.handle().shutdown(ms(1)));
        let Either::Left((report, _)) = select(report, pin!(supervise())).await else {
            panic!("the shutdown never ends");
        };
        assert!(report.cancelled.len() < 10, "{report}");
    });
}

/// Starts a job that starts two more when it is dropped, whether or not it has been polled.
fn start_restarting(handle: &Handle) {
    let again = handle.clone();
    let guard = OnDrop(move || (0..2).for_each(|_| start_restarting(&again)));
    handle.spawn(crate::probe::holding(guard, std::task::Poll::Pending));
}

fn a_destructor_that_restarts_its_job_does_not_hold_it_up(rig: &Rig) {
    let rig = rig.fresh();
    let handle = rig.executor.handle();
    start_restarting(&handle);
    assert_eq!(rig.block_on(handle.shutdown(ms(1))).cancelled.len(), 1);
    assert!(rig.block_on(handle.shutdown(ms(1))).cancelled.is_empty());
    // The drop of the executor, and a spawn after it, must end too.
    start_restarting(&handle);
    drop(rig);
    start_restarting(&handle);
}

fn a_longer_shutdown_reports_what_a_shorter_one_cancelled(rig: &Rig) {
    let handle = rig.executor.handle();
    handle.spawn(pending::<()>());
    let (long, short) = (handle.shutdown(ms(50)), handle.shutdown(ms(1)));
    let (long, short) = rig.block_on(async { (long.await, short.await) });
    assert_eq!((long.cancelled.len(), &long), (1, &short));
}

fn jobs_that_end_with_the_executor_are_reported(rig: &Rig) {
    let rig = rig.fresh();
    let handle = rig.executor.handle();
    rig.block_on(async {
        Job::new()
            .class("parent")
            .spawn(async { [(); 2].map(|()| spawn_child(pending::<()>())).len() });
        Job::new().class("blocked").spawn(pending::<()>());
        Job::new().service().spawn(pending::<()>());
        sleep(ms(1)).await;
    });
    Job::new().class("unseen").spawn_on(&handle, pending::<()>());
    let during = handle.shutdown(ms(1_000));
    drop(rig);
    for report in [during, handle.shutdown(ms(1_000))].map(futures::executor::block_on) {
        let classes = Vec::from_iter(report.cancelled.iter().map(|job| job.class.as_str()));
        assert_eq!(classes, ["parent", "blocked", "unseen"]);
        assert!(report.cancelled.iter().all(|job| job.location.file() == file!()));
    }
}

#[test]
fn a_job_is_reported_at_its_own_site_although_its_child_is_dropped_first() {
    let executor = Executor::builder().unpinned().build().unwrap();
    let handle = executor.handle();
    let (started, start) = futures::channel::oneshot::channel();
    let parent = async {
        let child = spawn_child(async {
            started.send(()).unwrap();
            loop {
                quantime::yield_now().await;
            }
        });
        child.await
    };
    let (_job, line) = (Job::new().spawn_on(&handle, parent), line!());
    executor.block_on(start).unwrap();
    let during = handle.shutdown(ms(1_000));
    drop(executor);
    let report = futures::executor::block_on(during);
    assert_eq!(Vec::from_iter(report.cancelled.iter().map(|job| job.location.line())), [line]);
}

#[test]
fn a_shutdown_from_its_own_job_claims_nothing() {
    let background = Executor::builder().unpinned().start().unwrap();
    let (report, reports) = std::sync::mpsc::channel();
    background.handle().spawn(async move { report.send(background.shutdown(ms(1))) });
    let report = reports.recv().unwrap();
    assert!(report.is_partial && report.to_string() != "every job finished");
}
