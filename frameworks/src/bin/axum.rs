//! An axum service that had moved its heavy work to `spawn_blocking`.
//!
//! The layer makes each request a job, and answers 503 if that would miss the latency target.

use std::error::Error;

use axum::{Router, extract::Path, http::StatusCode, routing::get};
use quantime_frameworks::{address, count_primes};
use tokio::net::TcpListener;

async fn primes(Path(limit): Path<u32>) -> Result<String, StatusCode> {
    // Was: `tokio::task::spawn_blocking`.
    let count = quantime::spawn_sync(move || count_primes(limit)).await;
    Ok(count.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?.to_string())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // New: the time within which a request is to be answered.
    let target = std::time::Duration::from_millis(500);
    // New: the default executor refuses what would take longer.
    quantime::Executor::builder().latency_target(target).build_global()?;
    let app = Router::new()
        .route("/ping", get(async || "pong"))
        .route("/primes/{limit}", get(primes))
        // New: each request is a job, whose class is its route.
        .layer(quantime::tower::JobLayer::current());
    let listener = TcpListener::bind(address()).await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
