//! Cancellation and panics, in both directions.

use std::future::pending;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::runtime::SpawnedTask;
use futures::TryStreamExt;
use futures::channel::oneshot;
use quantime::{Builder, Job, JobHandle};

use crate::support::{
    CLASS, add_probe, assert_jobs, builder, count_rows, installed, plain_context, spawn_query,
    tokio_runtime, until,
};
use crate::tpch;

const ENDLESS: &str = "select value % 7, count(probe(value)) \
    from generate_series(1, 1000000000000000) group by 1 order by 1";

fn builders() -> [Builder; 3] {
    [builder(1), builder(2), builder(2).preemptive()]
}

/// Starts an endless query, calls `stop` once it is under way, and waits until nothing is left of it.
fn assert_stops(stop: impl Fn(JobHandle, quantime::JoinHandle<()>)) {
    for builder in builders() {
        let executor = builder.build().unwrap();
        let context = installed(plain_context());
        let batches = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&batches);
        add_probe(&context, move || {
            counter.fetch_add(1, Relaxed);
        });
        executor.block_on(async {
            let (sender, job) = oneshot::channel();
            let query = Job::new().class(CLASS).spawn(async move {
                drop(sender.send(JobHandle::current().unwrap()));
                let result = tpch::run(&context, ENDLESS).await;
                panic!("the query returned {result:?}");
            });
            until(|| batches.load(Relaxed) >= 20).await;
            stop(job.await.unwrap(), query);
            // Each task that can call the probe keeps the counter alive.
            until(|| Arc::strong_count(&batches) == 1).await;
            assert_jobs(&executor.handle(), CLASS, 0, 1).await;
        });
    }
}

#[test]
fn dropping_a_query_stops_its_tasks() {
    assert_stops(|_job, query| drop(query.cancel_on_drop()));
}

#[test]
fn aborting_the_job_stops_its_tasks() {
    assert_stops(|job, _query| job.abort());
}

#[test]
fn a_job_that_drops_its_stream_finishes() {
    for builder in builders() {
        let executor = builder.build().unwrap();
        let context = installed(plain_context());
        let sql = "select value from generate_series(1, 1000000000000000) where value % 2 = 0";
        let query = Job::new().class(CLASS).spawn_on(&executor.handle(), async move {
            context.sql(sql).await?.execute_stream().await?.try_next().await
        });
        assert!(executor.block_on(query).unwrap().unwrap().is_some());
        executor.block_on(assert_jobs(&executor.handle(), CLASS, 1, 0));
    }
}

#[test]
fn a_reader_outside_a_cancelled_job_still_gets_every_row() {
    for builder in builders() {
        let executor = builder.build().unwrap();
        let context = installed(plain_context());
        let sql = "select value from generate_series(1, 20000) where value % 2 = 0";
        let started = executor.handle().spawn(async move {
            let mut stream = context.sql(sql).await.unwrap().execute_stream().await.unwrap();
            let first = stream.try_next().await.unwrap().unwrap();
            (JobHandle::current().unwrap(), first, stream)
        });
        executor.block_on(async {
            let (job, first, stream) = started.await.unwrap();
            job.abort();
            let rest: Vec<_> = stream.try_collect().await.unwrap();
            assert_eq!(first.num_rows() + count_rows(&rest), 10_000);
        });
    }
}

#[test]
fn dropping_a_task_cancels_it_and_not_its_job() {
    installed(plain_context());
    let executor = builder(2).build().unwrap();
    let job = executor.handle().spawn(async {
        let (sender, closed) = oneshot::channel::<()>();
        drop(SpawnedTask::spawn(async move {
            let _sender = sender;
            pending::<()>().await;
        }));
        closed.await.unwrap_err();
        SpawnedTask::spawn(async { 42 }).await.unwrap()
    });
    assert_eq!(executor.block_on(job).unwrap(), 42);
}

#[test]
fn a_panic_reaches_the_parent_with_its_payload() {
    installed(plain_context());
    for builder in builders() {
        let executor = builder.build().unwrap();
        let job = executor.handle().spawn(async {
            SpawnedTask::<()>::spawn(async { resume_unwind(Box::new(42_u8)) }).await
        });
        let error = executor.block_on(job).unwrap().unwrap_err();
        assert_eq!(error.into_panic().downcast_ref(), Some(&42_u8));
    }
}

#[test]
fn a_panic_in_a_query_has_the_same_effect_as_on_tokio() {
    let context = installed(plain_context());
    add_probe(&context, || resume_unwind(Box::new("the probe broke")));
    let tokio = tokio_runtime();
    let executor = builder(2).build().unwrap();
    let on_tokio = |sql: &'static str| {
        let context = context.clone();
        tokio.block_on(tokio.spawn(async move { tpch::run(&context, sql).await }))
    };
    let on_quantime = |sql| executor.block_on(spawn_query(&executor.handle(), &context, sql));

    // An exchange that gathers partitions resumes the panic.
    let gathered = "select sum(probe(value)) from generate_series(1, 4000)";
    for payload in [
        on_tokio(gathered).unwrap_err().into_panic(),
        on_quantime(gathered).unwrap_err().into_panic(),
    ] {
        assert_eq!(payload.downcast_ref(), Some(&"the probe broke"));
    }

    // One that redistributes them turns it into an error.
    for result in [on_tokio(ENDLESS).unwrap(), on_quantime(ENDLESS).unwrap()] {
        let error = result.unwrap_err().to_string();
        assert!(error.contains("Join Error") && error.contains("the probe broke"), "{error}");
    }
}

#[test]
fn dropping_the_executor_drops_a_running_query() {
    for builder in builders() {
        let executor = builder.build().unwrap();
        let context = installed(plain_context());
        let batches = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&batches);
        add_probe(&context, move || {
            counter.fetch_add(1, Relaxed);
        });
        let query = spawn_query(&executor.handle(), &context, ENDLESS);
        executor.block_on(until(|| batches.load(Relaxed) >= 20));
        drop((context, executor));
        assert!(futures::executor::block_on(query).unwrap_err().is_cancelled());
        assert_eq!(Arc::strong_count(&batches), 1);
    }
}
