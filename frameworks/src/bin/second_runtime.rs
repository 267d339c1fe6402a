//! An axum service that had a second tokio runtime for its futures that compute.

use std::io;

use axum::{Router, extract::Path, http::StatusCode, routing::get};
use quantime_frameworks::{address, count_primes};
use tokio::net::TcpListener;

// Was: `use std::sync::LazyLock;`.
// Was: `use tokio::runtime::Runtime;`.
// Was: `static COMPUTE: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());`.

/// Waits and then computes, as a query engine does, so a closure cannot stand in for it.
async fn query(limit: u32) -> u64 {
    tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    count_primes(limit)
}

async fn primes(Path(limit): Path<u32>) -> Result<String, StatusCode> {
    // Was: `COMPUTE.spawn`.
    let count = quantime::spawn(query(limit)).await;
    Ok(count.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?.to_string())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let app =
        Router::new().route("/ping", get(async || "pong")).route("/primes/{limit}", get(primes));
    let listener = TcpListener::bind(address()).await?;
    println!("listening on http://{}", listener.local_addr()?);
    axum::serve(listener, app).await
}
