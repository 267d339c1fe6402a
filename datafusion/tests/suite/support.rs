//! What the tests share.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::{SessionConfig, SessionContext};
use quantime::{Builder, ClassMetrics, Executor, Handle, Job, JoinHandle};

use crate::tpch::{self, Tables};

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(300);
/// The class of the job that [`spawn_query`] starts.
pub const CLASS: &str = "query";
/// The rows in a batch of [`plain_context`].
pub const BATCH_ROWS: usize = 100;

/// The batches are small, so that the larger tables have many.
pub static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables::generate(0.02, 2_048).unwrap());

pub fn builder(cores: usize) -> Builder {
    Executor::builder().cores(cores).unpinned().enable_metrics().on_overrun(Duration::MAX, |_| {})
}

pub fn tokio_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// A context with no tables, whose plans have four partitions.
pub fn plain_context() -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(4).with_batch_size(BATCH_ROWS);
    SessionContext::new_with_config(config)
}

pub fn installed(context: SessionContext) -> SessionContext {
    quantime_datafusion::install(context).unwrap()
}

/// Adds the SQL function `probe`, which returns its argument and calls `on_batch` for each batch.
pub fn add_probe(context: &SessionContext, on_batch: impl Fn() + Send + Sync + 'static) {
    let body = Arc::new(move |arguments: &[ColumnarValue]| {
        on_batch();
        Ok(arguments[0].clone())
    });
    let types = vec![DataType::Int64];
    context.register_udf(create_udf("probe", types, DataType::Int64, Volatility::Volatile, body));
}

pub fn spawn_query(
    executor: &Handle,
    context: &SessionContext,
    sql: &str,
) -> JoinHandle<Result<Vec<RecordBatch>>> {
    let context = context.clone();
    let sql = sql.to_owned();
    Job::new().class(CLASS).spawn_on(executor, async move { tpch::run(&context, &sql).await })
}

pub fn text(batches: &[RecordBatch]) -> String {
    pretty_format_batches(batches).unwrap().to_string()
}

pub fn count_rows(batches: &[RecordBatch]) -> usize {
    batches.iter().map(RecordBatch::num_rows).sum()
}

pub async fn until(mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "it never came about");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// Waits for the jobs to end, and asserts that there were just these, all of one class.
pub async fn assert_jobs(executor: &Handle, class: &str, finished: u64, cancelled: u64) {
    let ended = |class: &ClassMetrics| class.finished + class.cancelled;
    let mut classes = Vec::new();
    until(|| {
        classes = executor.metrics().unwrap().classes;
        // A job that is changing cores may be in no queue, so empty queues are not enough.
        classes.iter().map(ended).sum::<u64>() >= finished + cancelled
            && classes.iter().all(|class| class.queue_length == 0)
    })
    .await;
    let used = classes.iter().filter(|class| ended(class) > 0);
    let counts = Vec::from_iter(used.map(|class| (&*class.name, class.finished, class.cancelled)));
    assert_eq!(counts, [(class, finished, cancelled)]);
}
