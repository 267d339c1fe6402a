//! A rocket service that had moved its heavy work to `spawn_blocking`.
//!
//! rocket takes no tower layer, so the heavy handler asks `try_run` whether there is room. That job
//! can be preempted, so it needs no closure to compute in.

use quantime_frameworks::{address, count_primes};
use rocket::{Config, get, http::Status, launch, routes};

#[get("/ping")]
fn ping() -> &'static str {
    "pong"
}

#[get("/primes/<limit>")]
async fn primes(limit: u32) -> Result<String, Status> {
    // Was: `rocket::tokio::task::spawn_blocking(move || count_primes(limit))`.
    let count = quantime::try_run(async move { count_primes(limit) }).await;
    // Was: `Status::InternalServerError`.
    Ok(count.map_err(|_| Status::ServiceUnavailable)?.to_string())
}

#[launch]
fn launch() -> _ {
    // New: the time within which a request is to be answered.
    let target = std::time::Duration::from_millis(500);
    // New: the default executor refuses what would take longer.
    quantime::Executor::builder().latency_target(target).build_global().expect("no job has run");
    let figment = Config::figment().merge(("port", address().port()));
    rocket::custom(figment).mount("/", routes![ping, primes])
}
