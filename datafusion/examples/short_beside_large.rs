//! Looks up single rows while large queries keep every core busy, on tokio and then on quantime.
//!
//! `cargo run --release --example short_beside_large`

#[path = "../tpch/mod.rs"]
mod tpch;

use std::error::Error;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;
use quantime::{Executor, Job};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const LARGE_PER_CORE: usize = 8;
const LOOK_UPS: u32 = 20;
const LOOK_UP_EVERY: Duration = Duration::from_millis(10);

fn main() -> Result<()> {
    let cores = std::thread::available_parallelism()?.get();
    let tables = tpch::Tables::generate(0.1, 8_192)?;
    let large = LARGE_PER_CORE * cores;
    println!("{LOOK_UPS} look-ups beside {large} runs of TPC-H query 1, on {cores} cores:");

    let context = tables.context(cores)?;
    let tokio = tokio::runtime::Runtime::new()?;
    measure("tokio", &context, large, |_class, query| {
        tokio.spawn(query);
    })?;

    let context = quantime_datafusion::install(tables.context(cores)?)?;
    let executor = Executor::builder().all_cores().start()?;
    measure("quantime", &context, large, |class, query| {
        Job::new().class(class).spawn_on(&executor.handle(), query);
    })
}

/// Starts the large queries at once and the look-ups at intervals, and prints how long they took.
fn measure(
    name: &str,
    context: &SessionContext,
    large: usize,
    spawn: impl Fn(&'static str, BoxFuture<'static, ()>),
) -> Result<()> {
    let send = |class, sql: String, due: Instant| {
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let (sender, reply) = mpsc::channel();
        let context = context.clone();
        let query = async move {
            drop(sender.send(tpch::run(&context, &sql).await.map(|_rows| due.elapsed())));
        };
        spawn(class, Box::pin(query));
        reply
    };
    let start = Instant::now();
    let large = (0..large).map(|_| send("report", tpch::query(1), start)).collect();
    let short = (1..=LOOK_UPS)
        .map(|row| send("look-up", tpch::look_up(row.into()), start + LOOK_UP_EVERY * row))
        .collect();
    println!("{name:>8}: look-ups {}; large queries {}", summary(short)?, summary(large)?);
    Ok(())
}

/// Waits for the response time of each query.
fn summary(replies: Vec<Receiver<datafusion::error::Result<Duration>>>) -> Result<String> {
    let mut times = Vec::new();
    for reply in replies {
        times.push(reply.recv()??.as_secs_f64() * 1e3);
    }
    let mean = times.iter().sum::<f64>() / times.len() as f64;
    let longest = times.into_iter().fold(0.0, f64::max);
    Ok(format!("{mean:5.1} ms on average, {longest:5.1} ms at most"))
}
