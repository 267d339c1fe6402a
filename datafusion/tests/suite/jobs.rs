//! A query is one job, with every task that it spawns.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::routing::get;
use datafusion::common::runtime::SpawnedTask;
use datafusion::prelude::SessionContext;
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::{JobHandle, task};
use tower_service::Service;

use crate::support::{
    CLASS, add_probe, assert_jobs, builder, count_rows, installed, plain_context, spawn_query,
    text, tokio_runtime,
};
use crate::tpch;

/// The probe sees 40 batches, in the four tasks that feed an exchange.
const GROUPED: &str =
    "select value % 7, sum(probe(value)) from generate_series(1, 4000) group by 1 order by 1";

/// For each batch, the task of a job that computed it, or `None` if it was outside a job.
type Tasks = Arc<Mutex<Vec<Option<task::Id>>>>;

fn watched_context() -> (SessionContext, Tasks) {
    let context = installed(plain_context());
    let tasks = Tasks::default();
    let seen = Arc::clone(&tasks);
    add_probe(&context, move || {
        seen.lock().unwrap().push(JobHandle::current().map(|_| task::id()));
    });
    (context, tasks)
}

/// The number of tasks that computed batches, all of which must have been in a job.
fn count_tasks(tasks: &Tasks) -> usize {
    let tasks = tasks.lock().unwrap();
    HashSet::<task::Id>::from_iter(tasks.iter().map(|task| task.expect("a task escaped"))).len()
}

#[test]
fn a_query_of_many_tasks_is_one_job() {
    for builder in [builder(1), builder(2), builder(2).preemptive()] {
        let executor = builder.build().unwrap();
        let (context, tasks) = watched_context();
        executor.block_on(spawn_query(&executor.handle(), &context, GROUPED)).unwrap().unwrap();
        assert_eq!(count_tasks(&tasks), 4);
        executor.block_on(assert_jobs(&executor.handle(), CLASS, 1, 0));
    }
}

#[test]
fn the_job_is_charged_for_all_of_its_tasks() {
    let clock = ManualClock::new();
    let executor = builder(1).clock(clock.clone()).build().unwrap();
    let context = installed(plain_context());
    add_probe(&context, move || clock.advance(Duration::from_millis(1)));
    executor.block_on(spawn_query(&executor.handle(), &context, GROUPED)).unwrap().unwrap();
    executor.block_on(assert_jobs(&executor.handle(), CLASS, 1, 0));
    let metrics = executor.handle().metrics().unwrap();
    assert_eq!(metrics.class(CLASS).unwrap().cpu, Duration::from_millis(40));
}

#[test]
fn a_query_stays_in_the_job_of_its_request() {
    let executor = builder(2).build().unwrap();
    let (context, tasks) = watched_context();
    let report = async move || text(&tpch::run(&context, GROUPED).await.unwrap());
    let layer = JobLayer::new(executor.handle());
    let mut app = axum::Router::new().route("/report", get(report)).layer(layer);
    let request = Request::get("/report").body(Body::empty()).unwrap();
    let response = executor.block_on(async { app.call(request).await.unwrap() });
    assert_eq!(response.status(), StatusCode::OK);
    drop(response);
    assert_eq!(count_tasks(&tasks), 4);
    executor.block_on(assert_jobs(&executor.handle(), "/report", 1, 0));
}

#[test]
fn a_query_is_one_job_on_an_executor_beside_tokio() {
    let (context, tasks) = watched_context();
    tokio_runtime().block_on(async {
        let executor = builder(2).start().unwrap();
        spawn_query(&executor.handle(), &context, GROUPED).await.unwrap().unwrap();
        assert_jobs(&executor.handle(), CLASS, 1, 0).await;
    });
    assert_eq!(count_tasks(&tasks), 4);
}

#[test]
fn a_query_that_writes_or_reads_a_file_is_one_job() {
    let file = format!("{}/{}.csv", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    let executor = builder(2).build().unwrap();
    let (context, tasks) = watched_context();
    let sql = format!(
        "copy (select probe(value) n from generate_series(1, 4000)) to '{file}';
         create external table numbers stored as csv location '{file}';
         select sum(probe(n)) from numbers"
    );
    let rows = executor.block_on(spawn_query(&executor.handle(), &context, &sql));
    std::fs::remove_file(file).unwrap();
    let sum = text(&rows.unwrap().unwrap()[1..]);
    assert!(sum.contains(" 8002000 "), "{sum}");
    assert!(count_tasks(&tasks) > 1);
    executor.block_on(assert_jobs(&executor.handle(), CLASS, 1, 0));
}

#[test]
fn the_inputs_of_a_merge_get_a_task_each_as_on_tokio() {
    let sorted = "select probe(value) from generate_series(1, 4000) where value % 3 > 0 order by 1";
    for cores in [1, 2] {
        let executor = builder(cores).build().unwrap();
        let (context, tasks) = watched_context();
        let rows = executor.block_on(spawn_query(&executor.handle(), &context, sorted));
        assert_eq!(count_rows(&rows.unwrap().unwrap()), 2_667);
        assert_eq!(count_tasks(&tasks), 4, "on {cores} cores");
    }
}

#[test]
fn a_blocking_closure_stays_on_the_threads_of_tokio() {
    installed(plain_context());
    let executor = builder(1).build().unwrap();
    let job = executor.handle().spawn(async {
        SpawnedTask::spawn_blocking(|| JobHandle::current().is_some()).await.unwrap()
    });
    assert!(!executor.block_on(job).unwrap());
}

#[test]
fn outside_an_executor_a_query_runs_on_tokio() {
    let tokio = tokio_runtime();
    let plain = plain_context();
    add_probe(&plain, || {});
    let expected = text(&tokio.block_on(tpch::run(&plain, GROUPED)).unwrap());

    let (context, tasks) = watched_context();
    assert_eq!(text(&tokio.block_on(tpch::run(&context, GROUPED)).unwrap()), expected);
    assert_eq!(*tasks.lock().unwrap(), [None; 40]);
}

#[test]
fn a_query_in_a_service_starts_no_job() {
    let executor = builder(2).build().unwrap();
    let (context, tasks) = watched_context();
    assert_eq!(count_rows(&executor.block_on(tpch::run(&context, GROUPED)).unwrap()), 7);
    assert_eq!(*tasks.lock().unwrap(), [None; 40]);
    let classes = executor.handle().metrics().unwrap().classes;
    assert!(classes.iter().all(|class| class.finished + class.queue_length == 0));
}
