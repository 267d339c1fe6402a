//! What services do without quantime, for comparison.

use std::io::Write;
use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::routing::get;
use tokio::sync::oneshot;

use crate::Result;
use crate::libraries::Call;
use crate::options::Options;
use crate::routes::{Answer, Failure, Text, app, app_with_libraries};
use crate::server::{Ended, Until, serve, tokio_builder};
use crate::work::{self, KIB};

pub fn inline(options: &Options, until: impl Until) -> Result<Ended> {
    let handler = async |call: Call| -> Answer { Ok(call.run()?) };
    tokio_builder().build()?.block_on(serve(
        app_with_libraries(get(handler)),
        options.port,
        None,
        until,
    ))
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
    let handler = async |call: Call| -> Answer {
        let task = tokio::task::spawn_blocking(move || call.run());
        Ok(task.await.map_err(|_| Failure::Internal)??)
    };
    builder.build()?.block_on(serve(app_with_libraries(get(handler)), options.port, None, until))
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
