//! The runtimes that are compared, each on threads of its own.
//!
//! On one core, each is pinned to the same one. On two, each has two threads that are free to move.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use datafusion::prelude::SessionContext;
use futures::channel::oneshot;
use quantime::{Background, Executor, Job};

use crate::tpch::{self, Tables};
use crate::{Result, yielding};

/// How long a query may go unanswered before the benchmark gives up.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Tokio,
    TokioYielding,
    Quantime,
    QuantimeWithClasses,
    QuantimePreemptive,
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tokio => "tokio",
            Self::TokioYielding => "tokio, a yield per batch",
            Self::Quantime => "quantime",
            Self::QuantimeWithClasses => "quantime, a class per kind",
            Self::QuantimePreemptive => "quantime, preemptive",
        }
    }

    pub fn start(self, tables: &Tables, cores: usize) -> Result<Engine> {
        let plain = tables.context(cores)?;
        let (context, runtime) = match self {
            Self::Tokio => (plain, Runtime::Tokio(Tokio::start(cores)?)),
            Self::TokioYielding => {
                (yielding::install(plain)?, Runtime::Tokio(Tokio::start(cores)?))
            }
            Self::Quantime | Self::QuantimeWithClasses | Self::QuantimePreemptive => {
                let executor = start_quantime(cores, self == Self::QuantimePreemptive)?;
                (quantime_datafusion::install(plain)?, Runtime::Quantime(executor))
            }
        };
        Ok(Engine { context, runtime, has_classes: self == Self::QuantimeWithClasses })
    }
}

/// A contender that is ready for queries.
pub struct Engine {
    context: SessionContext,
    runtime: Runtime,
    has_classes: bool,
}

enum Runtime {
    Tokio(Tokio),
    Quantime(Background),
}

impl Engine {
    /// Starts a query. Its response time counts from `due`.
    pub fn send(&self, kind: &str, sql: String, due: Instant) -> Reply {
        let (sender, receiver) = mpsc::sync_channel(1);
        let context = self.context.clone();
        let query = async move {
            let batches = tpch::run(&context, &sql).await;
            let response = due.elapsed();
            let rows = batches.map(|batches| batches.iter().map(|batch| batch.num_rows()).sum());
            drop(sender.send(rows.map(|rows| (rows, response))));
        };
        match &self.runtime {
            Runtime::Tokio(tokio) => drop(tokio.handle.spawn(query)),
            Runtime::Quantime(executor) => {
                let class = if self.has_classes { kind } else { "query" };
                Job::new().class(class.to_owned()).spawn_on(&executor.handle(), query);
            }
        }
        Reply(receiver)
    }
}

/// It receives the number of rows and the response time.
pub struct Reply(mpsc::Receiver<datafusion::error::Result<(usize, Duration)>>);

impl Reply {
    /// Blocks until the query is answered, and returns its response time.
    pub fn wait(self) -> Result<Duration> {
        match self.0.recv_timeout(PATIENCE)?? {
            (0, _) => Err("a query returned no rows".into()),
            (_, response) => Ok(response),
        }
    }
}

struct Tokio {
    handle: tokio::runtime::Handle,
    /// Dropping the sender ends the thread.
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Tokio {
    fn start(cores: usize) -> Result<Self> {
        let runtime = match cores {
            1 => tokio::runtime::Builder::new_current_thread().enable_all().build()?,
            _ => tokio::runtime::Builder::new_multi_thread()
                .worker_threads(cores)
                .enable_all()
                .build()?,
        };
        let handle = runtime.handle().clone();
        let core = shared_core()?;
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || {
            if cores == 1 {
                core_affinity::set_for_current(core);
            }
            let _closed = runtime.block_on(stopped);
        });
        Ok(Self { handle, running: Some((stop, thread)) })
    }
}

impl Drop for Tokio {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().expect("tokio's thread does not panic");
        }
    }
}

fn start_quantime(cores: usize, is_preemptive: bool) -> Result<Background> {
    let builder = match cores {
        1 => Executor::builder().pin_to(shared_core()?.id),
        _ => Executor::builder().cores(cores).unpinned(),
    };
    let builder = if is_preemptive { builder.preemptive() } else { builder };
    Ok(builder.start()?)
}

/// The last core, since the first tends to take the system's interrupts.
fn shared_core() -> Result<core_affinity::CoreId> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    Ok(cores.last().copied().ok_or("the system lists no cores")?)
}
