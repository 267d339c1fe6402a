//! An axum service that gives its heavy work to rayon.
//!
//! The handler stays as it was. The pool's threads run as one class, which gives way to requests.

use std::error::Error;

use axum::{Router, extract::Path, http::StatusCode, routing::get};
use quantime_frameworks::{address, is_prime};
use rayon::prelude::*;
use tokio::{net::TcpListener, sync::oneshot};

async fn primes(Path(limit): Path<u32>) -> Result<String, StatusCode> {
    let (sender, count) = oneshot::channel();
    rayon::spawn(move || {
        let _ = sender.send((0..limit).into_par_iter().filter(|&it| is_prime(it)).count());
    });
    Ok(count.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?.to_string())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // New: rayon's global pool started by itself.
    rayon::ThreadPoolBuilder::new()
        // New: each of its threads is a job.
        .spawn_handler(|thread| quantime::Job::new().class("rayon").spawn_thread(|| thread.run()))
        // New: this must come before the first use of rayon.
        .build_global()?;
    let app = Router::new()
        .route("/ping", get(async || "pong"))
        .route("/primes/{limit}", get(primes))
        // New: each request is a job, for the pool to give way to.
        .layer(quantime::tower::JobLayer::current());
    let listener = TcpListener::bind(address()).await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
