//! An async executor for CPU-bound services in which scheduling is a choice.
//!
//! quantime runs futures and closures under a [`policy`], so that a cheap request need not wait behind an
//! expensive one. Replace `spawn_blocking` with [`spawn_sync`], or a second runtime with [`spawn`]:
//!
//! ```
//! # quantime::Handle::current().block_on(async {
//! let sum = quantime::spawn_sync(|| (0..100_000_u64).sum::<u64>());
//! assert_eq!(sum.await.unwrap(), 4_999_950_000);
//! # });
//! ```
//!
//! Both work under any runtime, with no set-up. They use a default executor, which has every CPU and can
//! [preempt](Builder::preemptive) a job at any instruction. [`Builder::build_global`] configures it.
//!
//! The policy schedules *jobs*, such as requests, which a [`Job`] can describe. Those of [`try_run`] and of
//! `tower::JobLayer` are refused if they would miss a [latency target](Builder::latency_target). The manual, in
//! the repository's folder `docs`, has a glossary.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `tokio` | tokio's sockets, timers and spans in jobs; `QUANTIME=observe`; `serve`; `spawn_blocking`; `task_local!` |
//! | `tower` | `tower::JobLayer`, which makes each request a job; it turns on `tokio` |
//! | `hyper` | `hyper::HyperExecutor`, which runs the tasks that hyper spawns; it turns on `tokio` |
//! | `macros` | `#[quantime::main]` and `#[quantime::test]` |
//! | `prometheus` | `prometheus::MetricsCollector`, which gives Prometheus its metrics through `prometheus-client` |
//! | `metrics` | `Metrics::publish`, to the `metrics` crate, for other monitoring systems |
//! | `calibrate` | `calibrate`, which measures what sharing the core costs |
//! | `bench` | `bench`, which compares tokio and the policies on your own handlers; it turns on `tokio` |
//!
//! With those features, the major versions of tokio, axum, `http`, `http-body`, hyper, tower, `prometheus-client` and `metrics`
//! are part of the API.

mod account;
mod admission;
mod background;
#[cfg(feature = "bench")]
pub mod bench;
mod blocking;
#[cfg(feature = "calibrate")]
pub mod calibrate;
mod checkpoint;
mod checkpointed;
mod class_names;
mod clock;
mod core;
mod driver;
mod error;
mod executor;
mod flight_recorder;
mod global;
mod guests;
mod handle;
#[cfg(feature = "hyper")]
pub mod hyper;
mod job;
mod job_handle;
mod job_spec;
mod join;
#[cfg(all(test, quantime_loom))]
mod loom_models;
mod message;
mod metrics;
mod monitor;
mod observe;
#[cfg(feature = "tokio")]
mod offload;
mod pinning;
mod pool;
mod primitives;
#[cfg(feature = "prometheus")]
pub mod prometheus;
mod raw_task;
mod runtime;
mod scheduler;
mod seat;
#[cfg(feature = "tokio")]
mod serve;
mod shared;
mod shutdown;
mod spawn;
mod spawner;
mod submit;
mod sync;
mod sys;
pub mod task;
mod thread;
mod thread_config;
mod threads;
pub mod time;
#[cfg(feature = "tower")]
pub mod tower;
pub mod websocket;

#[cfg(feature = "macros")]
pub use quantime_macros::{main, test};
#[cfg(feature = "tokio")]
pub use tokio::task_local;

pub use self::admission::SubmitError;
pub use self::background::Background;
pub use self::checkpoint::{checkpoint, yield_now};
pub use self::checkpointed::Checkpointed;
pub use self::error::BuildError;
pub use self::executor::{Builder, Executor};
pub use self::flight_recorder::{FlightRecorder, job_breakdown};
#[doc(hidden)]
pub use self::guests::ShortPath;
pub use self::handle::{EnterGuard, Handle};
pub use self::job::{Job, hint_remaining, job_times};
pub use self::job_handle::JobHandle;
pub use self::metrics::{
    Breakdown, CancelledJob, ClassMetrics, Histogram, JobTimes, Metrics, Overrun, Recorder,
    ShutdownReport,
};
#[cfg(feature = "tokio")]
pub use self::serve::serve;
pub use self::spawn::{spawn, spawn_child, spawn_local, spawn_sync, try_run};
#[cfg(feature = "tokio")]
#[doc(no_inline)]
pub use self::task::spawn_blocking;
#[doc(no_inline)]
pub use self::task::{JoinError, JoinHandle, JoinSet};
pub use self::threads::{Threads, ThreadsBuilder};

/// The built-in policies, and what you need to write your own.
pub mod policy {
    pub use quantime_policies::{
        Auto, CatalogEntry, Cause, Cbs, Checked, Class, ClassId, Edf, Explanation, Fcfs, Goal,
        JobId, JobState, KindOfJob, Las, Nanos, Policy, PolicyError, PsFcfs, Random, Rank,
        RankInput, RoundRobin, Settings, SizeProfile, Soap, Turn, Variant, Wfq, Wrr, catalog,
        parse, parse_seconds,
    };
}

const _: () = {
    const fn send<T: Send>() {}
    const fn send_and_sync<T: Send + Sync>() {}
    send::<Builder>();
    send_and_sync::<Background>();
    send_and_sync::<BuildError>();
    send_and_sync::<FlightRecorder>();
    send_and_sync::<Handle>();
    send_and_sync::<Job>();
    send_and_sync::<JobHandle>();
    send_and_sync::<JoinError>();
    send_and_sync::<JoinHandle<()>>();
    send_and_sync::<JoinSet<()>>();
    send_and_sync::<Recorder>();
    send_and_sync::<Threads>();
    send_and_sync::<task::AbortHandle>();
    send_and_sync::<time::Interval>();
    send_and_sync::<time::ManualClock>();
    send_and_sync::<time::Sleep>();
};
