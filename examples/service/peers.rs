//! What services do without quantime, for comparison.

use std::io::Write;
use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::BoxError;
use axum::error_handling::HandleError;
use axum::handler::Handler;
use axum::routing::{MethodRouter, get, get_service};
use tokio::runtime::Builder;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tower::layer::util::Identity;
use tower::load_shed::LoadShed;
use tower_acc::{Aimd, Algorithm, ConcurrencyLimit, Gradient2, Vegas};

use crate::Result;
use crate::libraries::Call;
use crate::options::{Adaptive, Options};
use crate::routes::{Answer, Failure, Text, Timed, app, app_with_libraries, timed};
use crate::server::{Ended, Until, serve, tokio_builder};
use crate::work::{self, KIB};

pub fn inline(options: &Options, until: impl Until) -> Result<Ended> {
    let handler = async |call: Call| -> Answer { Ok(call.run()?) };
    let mut app = app_with_libraries(get(handler));
    if options.empty_layer {
        app = app.route_layer(Identity::new());
    }
    let runtime = match options.cores {
        Some(cores) => Builder::new_multi_thread().worker_threads(cores.get()).enable_all().build(),
        None => tokio_builder().build(),
    };
    runtime?.block_on(serve(app, options.port, None, until))
}

pub fn yielding(options: &Options, until: impl Until) -> Result<Ended> {
    let step = options.yield_every.get().saturating_mul(KIB);
    let compress = async move |Text(text)| -> Answer {
        let mut encoder = work::encoder();
        for (index, chunk) in text.chunks(step).enumerate() {
            if index > 0 {
                tokio::task::yield_now().await;
            }
            encoder.write_all(chunk)?;
        }
        Ok(work::finish(encoder)?)
    };
    tokio_builder().build()?.block_on(serve(app(get(compress)), options.port, None, until))
}

pub fn spawn_blocking(options: &Options, until: impl Until) -> Result<Ended> {
    let mut builder = tokio_builder();
    if let Some(threads) = options.threads {
        builder.max_blocking_threads(threads.get());
    }
    let heavy = match (options.limit, options.adaptive) {
        (Some(limit), _) => behind_semaphore(limit),
        // By default these two never go below 20, which is too many for one core.
        (None, Some(Adaptive::Aimd)) => {
            let mut aimd = Aimd::builder().min_limit(1);
            if let Some(target) = options.latency_target {
                aimd = aimd.timeout(target);
            }
            behind_limiter(aimd.build())
        }
        (None, Some(Adaptive::Gradient2)) => {
            behind_limiter(Gradient2::builder().min_limit(1).build())
        }
        (None, Some(Adaptive::Vegas)) => behind_limiter(Vegas::default()),
        (None, None) => get(async |call| run_blocking(call, None).await),
    };
    builder.build()?.block_on(serve(app_with_libraries(heavy), options.port, None, until))
}

/// The closure holds the permit, since it goes on when its client leaves.
async fn run_blocking(
    call: Call,
    permit: Option<OwnedSemaphorePermit>,
) -> std::result::Result<Timed, Failure> {
    let task = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        timed(call)
    });
    task.await.map_err(|_| Failure::Internal)?
}

/// One fixed limit for all the heavy routes.
fn behind_semaphore(limit: u16) -> MethodRouter {
    let semaphore = Arc::new(Semaphore::new(limit.into()));
    get(async move |call| {
        let permit = semaphore.try_acquire_owned().map_err(|_| Failure::Full)?;
        run_blocking(call, Some(permit)).await
    })
}

/// One adaptive limit for all the heavy routes.
fn behind_limiter(algorithm: impl Algorithm + Send + 'static) -> MethodRouter {
    let handler = async |call| run_blocking(call, None).await;
    // Not a layer: axum would apply that many times, each with a limit of its own.
    let limited = ConcurrencyLimit::new(handler.with_state(()), algorithm);
    get_service(HandleError::new(LoadShed::new(limited), async |_: BoxError| Failure::Full))
}

pub fn rayon(options: &Options, until: impl Until) -> Result<Ended> {
    // To rayon, 0 means one for each core.
    let threads = options.threads.map_or(0, NonZeroUsize::get);
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads).build()?);
    let handler = async move |call: Call| -> Answer {
        let (done, answer) = oneshot::channel();
        pool.spawn(move || drop(done.send(call.run())));
        Ok(answer.await.map_err(|_| Failure::Internal)??)
    };
    tokio_builder().build()?.block_on(serve(
        app_with_libraries(get(handler)),
        options.port,
        None,
        until,
    ))
}
