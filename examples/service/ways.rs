//! The ways to put the service on quantime.

use std::io::Write;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use quantime::tower::JobLayer;
use quantime::{Builder, Executor, FlightRecorder, Handle, Job, Recorder, Threads, policy};

use crate::Result;
use crate::libraries::Call;
use crate::options::{MAX_PER_CLASS, MAX_STARTED, MAX_WAITING, Options};
use crate::routes::{Answer, Failure, Text, app, app_with_libraries, timed};
use crate::server::{Ended, Until, serve, tokio_builder};
use crate::work::{self, KIB};

/// In place of `#[tokio::main]`, with checkpoints in the heavy handler.
pub fn layer(options: &Options, until: impl Until) -> Result<Ended> {
    with_builder(options, |builder| {
        let executor = builder.build()?;
        executor.block_on(serve_jobs(app(get(compress)), executor.handle(), options, until))
    })
}

async fn compress(Text(text): Text) -> Answer {
    let mut encoder = work::encoder();
    for chunk in text.chunks(KIB) {
        encoder.write_all(chunk)?;
        quantime::checkpoint().await;
    }
    Ok(work::finish(encoder)?)
}

/// The same, for handlers that call libraries and never await.
pub fn preemptive(options: &Options, until: impl Until) -> Result<Ended> {
    let app = app_with_libraries(get(async |call: Call| timed(call)));
    with_builder(options, |builder| {
        let executor = builder.preemptive().build()?;
        executor.block_on(serve_jobs(app, executor.handle(), options, until))
    })
}

/// What not to do: the same handlers without preemption. `quantime tune` finds that in a recording.
pub fn long_polls(options: &Options, until: impl Until) -> Result<Ended> {
    let app = app_with_libraries(get(async |call: Call| timed(call)));
    with_builder(options, |builder| {
        let executor = builder.build()?;
        executor.block_on(serve_jobs(app, executor.handle(), options, until))
    })
}

/// Beside tokio, which keeps the sockets. Handlers run on the executor's own thread.
pub fn beside(options: &Options, until: impl Until) -> Result<Ended> {
    with_builder(options, |builder| {
        tokio_builder().build()?.block_on(async {
            let background = builder.start()?;
            serve_jobs(app(get(compress)), background.handle(), options, until).await
        })
    })
}

/// For work that cannot be touched at all: the kernel shares one core among the oldest few.
pub fn threads(options: &Options, until: impl Until) -> Result<Ended> {
    let cap = options.threads.map_or(4, NonZeroUsize::get);
    let max_waiting = options.max_waiting.unwrap_or(MAX_WAITING);
    let threads = Arc::new(Threads::builder(cap).max_waiting(max_waiting).build()?);
    let compress = async move |Text(text)| -> Answer {
        let job = threads.try_submit(move || work::compress(text)).map_err(|_| Failure::Full)?;
        Ok(job.cancel_on_drop().await.map_err(|_| Failure::Internal)??)
    };
    tokio_builder().build()?.block_on(serve(app(get(compress)), options.port, None, until))
}

/// Makes each request a job, whose class is its route.
async fn serve_jobs(
    app: Router,
    executor: Handle,
    options: &Options,
    until: impl Until,
) -> Result<Ended> {
    let mut layer = JobLayer::new(executor.clone());
    if options.server_timing {
        layer = layer.server_timing();
    }
    if let Some(folder) = &options.timelines {
        FlightRecorder::start(&executor).save_slow_jobs(options.slow, folder)?;
    }
    if options.hints {
        /// About what a handler costs that does nothing.
        const LEAST: Duration = Duration::from_micros(10);
        let cost_per_kib = work::cost_per_kib();
        layer = layer.classify(move |request| {
            let kib = Text::of(&request.uri).map_or(0, |Text(text)| text.len() / KIB);
            Job::new().size(LEAST + cost_per_kib * kib as u32)
        });
    }
    serve(app.route_layer(layer), options.port, Some(executor), until).await
}

/// Gives `run` the executor's settings, and afterwards checks that any recording was written.
fn with_builder(options: &Options, run: impl FnOnce(Builder) -> Result<Ended>) -> Result<Ended> {
    let mut builder = Executor::builder().enable_metrics();
    // The one setting that a service needs against overload.
    if let Some(target) = options.latency_target {
        builder = builder.latency_target(target);
    }
    // Limits on counts serve in its place, or beside it.
    if let Some(most) = options.limit_or(options.max_waiting, MAX_WAITING) {
        builder = builder.max_waiting(most);
    }
    if let Some(most) = options.limit_or(options.max_started, MAX_STARTED) {
        builder = builder.max_started(most);
    }
    if let Some(most) = options.limit_or(options.max_per_class, MAX_PER_CLASS) {
        builder = builder.max_per_class(most);
    }
    if let Some(cores) = options.cores {
        builder = builder.cores(cores.get()).pinned();
    }
    if let Some(policy) = &options.policy {
        builder = builder.policy(policy::parse(policy)?);
    }
    let Some(path) = &options.record else { return run(builder) };
    let recorder = Recorder::create(path)?;
    let ended = run(builder.recorder(recorder.clone()))?;
    recorder.flush().map_err(|error| format!("cannot record to {}: {error}", path.display()))?;
    Ok(ended)
}
