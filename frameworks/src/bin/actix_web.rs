//! An actix-web service that had moved its heavy work to `web::block`.
//!
//! actix-web takes no tower layer, so the heavy handler asks `try_run` whether there is room.

use std::error::Error;

use actix_web::{App, HttpServer, error, get, web};
use quantime_frameworks::{address, count_primes};

#[get("/ping")]
async fn ping() -> &'static str {
    "pong"
}

#[get("/primes/{limit}")]
async fn primes(limit: web::Path<u32>) -> actix_web::Result<String> {
    let limit = limit.into_inner();
    // Was: `web::block(..)`. The `async` block keeps the closure from starting before it is admitted.
    let work = async move { quantime::spawn_sync(move || count_primes(limit)).await };
    // Was: `work.await`.
    let count = quantime::try_run(work).await.map_err(error::ErrorServiceUnavailable)?;
    // Was: `count?`.
    Ok(count.map_err(error::ErrorInternalServerError)?.to_string())
}

#[actix_web::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // New: the time within which a request is to be answered.
    let target = std::time::Duration::from_millis(500);
    // New: the default executor refuses what would take longer.
    quantime::Executor::builder().latency_target(target).build_global()?;
    let server = HttpServer::new(|| App::new().service(ping).service(primes)).bind(address())?;
    println!("listening on http://{}", server.addrs()[0]);
    Ok(server.run().await?)
}
