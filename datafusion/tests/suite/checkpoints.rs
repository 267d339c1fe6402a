//! A cheap job gets through in the middle of a long query.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use datafusion::prelude::{SessionConfig, SessionContext};
use quantime::Job;
use quantime::time::ManualClock;

use crate::support::{BATCH_ROWS, add_probe, builder, installed, plain_context, spawn_query};

/// In each, the probe sees 40 batches or more. In all but the first, the scans have ended by then.
const QUERIES: [&str; 7] = [
    "select sum(probe(value)) from generate_series(1, 4000)",
    "select sum(probe(a.value + b.value)) from generate_series(1, 80) a, generate_series(1, 80) b",
    "select sum(probe(a.value + b.value)) from generate_series(1, 100) a \
     join generate_series(1, 100) b on a.value % 2 = b.value % 2",
    "select sum(probe(a.value + b.value)) from generate_series(1, 100) a \
     join generate_series(1, 100) b on a.value < b.value",
    "select sum(probe(n)) from (select count(*) n from generate_series(1, 4000) group by -value)",
    "select probe(n) from (select value n from generate_series(1, 4000) order by n % 97 limit 4000)",
    "with recursive t(n) as (select 1 union all select probe(n) + 1 from t where n < 50) \
     select sum(n) from t",
];
const ARRIVES_IN_BATCH: usize = 10;

/// Spawns a job while the query computes a batch, and counts the further batches that go before it.
fn batches_before_a_cheap_job(context: &SessionContext, sql: &str) -> usize {
    let clock = ManualClock::new();
    let executor = builder(1).clock(clock.clone()).build().unwrap();
    let batches = Arc::new(AtomicUsize::new(0));
    let (sender, seen) = std::sync::mpsc::channel();
    add_probe(context, move || {
        clock.advance(Duration::from_millis(1));
        if batches.fetch_add(1, Relaxed) + 1 == ARRIVES_IN_BATCH {
            let batches = Arc::clone(&batches);
            let sender = sender.clone();
            Job::new().class("cheap").spawn(async move { sender.send(batches.load(Relaxed)) });
        }
    });
    executor.block_on(spawn_query(&executor.handle(), context, sql)).unwrap().unwrap();
    // If the cheap job has yet to run, it does so before this later one.
    executor.block_on(executor.handle().spawn(async {})).unwrap();
    seen.try_recv().expect("the cheap job has run") - ARRIVES_IN_BATCH
}

fn one_partition() -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(1).with_batch_size(BATCH_ROWS);
    SessionContext::new_with_config(config)
}

#[test]
fn a_cheap_job_waits_for_no_further_batch() {
    for sql in QUERIES {
        for context in [one_partition(), plain_context()] {
            assert_eq!(batches_before_a_cheap_job(&installed(context), sql), 0, "{sql}");
        }
    }
}

#[test]
fn without_checkpoints_it_waits_for_many() {
    for sql in QUERIES {
        let batches = batches_before_a_cheap_job(&one_partition(), sql);
        assert!(batches >= 20, "{batches} batches in {sql}");
    }
}
