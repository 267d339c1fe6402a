//! TPC-H's queries give the same rows as on tokio, in the same order.

use std::sync::LazyLock;

use datafusion::arrow::array::RecordBatch;
use quantime::Builder;

use crate::support::{
    CLASS, TABLES, assert_jobs, builder, count_rows, installed, spawn_query, text, tokio_runtime,
};
use crate::tpch;

static ON_TOKIO: LazyLock<Vec<Vec<RecordBatch>>> = LazyLock::new(|| {
    let context = TABLES.context(2).unwrap();
    let tokio = tokio_runtime();
    (1..=22)
        .map(|number| tokio.block_on(tpch::run(&context, &tpch::query(number))).unwrap())
        .collect()
});

/// Runs all 22 at once, so that they interrupt each other.
fn assert_same_rows(builder: Builder, partitions: usize) {
    let executor = builder.build().unwrap();
    let context = installed(TABLES.context(partitions).unwrap());
    let handle = executor.handle();
    let queries = (1..=22).map(|number| spawn_query(&handle, &context, &tpch::query(number)));
    let results = executor.block_on(futures::future::join_all(queries));
    for (number, (result, expected)) in (1..).zip(results.into_iter().zip(&*ON_TOKIO)) {
        assert_eq!(text(&result.unwrap().unwrap()), text(expected), "query {number}");
    }
    executor.block_on(assert_jobs(&handle, CLASS, 22, 0));
}

#[test]
fn every_query_finds_something() {
    // An aggregate over no rows gives one row, which is null.
    let is_empty = |batches: &[RecordBatch]| {
        count_rows(batches)
            == batches.iter().map(|batch| batch.column(0).null_count()).sum::<usize>()
    };
    let empty = Vec::from_iter((1..=22).filter(|number| is_empty(&ON_TOKIO[number - 1])));
    assert!(empty.is_empty(), "{empty:?}");
}

#[test]
fn on_one_core() {
    assert_same_rows(builder(1), 1);
}

#[test]
fn on_two_cores() {
    assert_same_rows(builder(2), 2);
}

#[test]
fn on_a_preemptive_executor() {
    assert_same_rows(builder(2).preemptive(), 3);
}

#[test]
fn a_look_up_finds_one_row() {
    let executor = builder(2).build().unwrap();
    let context = installed(TABLES.context(2).unwrap());
    for row in [0, 6, 7, 29_999] {
        let query = spawn_query(&executor.handle(), &context, &tpch::look_up(row));
        assert_eq!(count_rows(&executor.block_on(query).unwrap().unwrap()), 1, "row {row}");
    }
}
