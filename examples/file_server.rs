//! A web server whose bottleneck is its outgoing link, after a case study by Harchol-Balter and others.
//!
//! A server of static files knows each job's size from the start: it is the file's. So the link can
//! serve the fewest remaining bytes first (SRPT), where sockets would otherwise take turns. The study
//! changed the kernel's transmit queues. Here quantime's policies pick each packet, over loopback.

#[path = "file_server/link.rs"]
mod link;

use std::convert::Infallible;
use std::error::Error;
use std::net::Ipv4Addr;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::serve::ListenerExt;
use futures::StreamExt;
use quantime::policy;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use self::link::{BYTES_PER_SECOND, Link, time_on_wire};

const REQUESTS: usize = 600;
const LOAD: f64 = 0.9;
/// File sizes are bounded Pareto.
const ALPHA: f64 = 1.1;
const SMALLEST: usize = 8 << 10;
const LARGEST: usize = 2 << 20;

/// The file `/files/N` is the first N bytes of this.
static CONTENT: [u8; LARGEST] = [0; LARGEST];

#[derive(Clone, Copy)]
struct Request {
    at: Duration,
    bytes: usize,
}

/// Poisson arrivals, stretched so that this very sample has the load.
fn requests() -> Vec<Request> {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let tail = (SMALLEST as f64 / LARGEST as f64).powf(ALPHA);
    let mut clock = 0.0;
    let draws = [(); REQUESTS].map(|()| {
        clock += random.sample::<f64, _>(Exp1);
        let bytes = SMALLEST as f64 * random.random_range(tail..1.0).powf(-1.0 / ALPHA);
        (clock, bytes as usize)
    });
    let span = time_on_wire(draws.iter().map(|&(_, bytes)| bytes).sum()).div_f64(LOAD);
    draws.map(|(time, bytes)| Request { at: span.mul_f64(time / clock), bytes }).into()
}

async fn file(State(link): State<Link>, Path(bytes): Path<usize>) -> Result<Body, StatusCode> {
    let file = CONTENT.get(..bytes).ok_or(StatusCode::NOT_FOUND)?;
    Ok(Body::from_stream(link.send(file).map(Ok::<_, Infallible>)))
}

/// Each file's size and response time, smallest file first.
async fn run(policy: &str, requests: &[Request]) -> Result<Vec<(usize, Duration)>, Box<dyn Error>> {
    let link = Link::start(policy::parse(policy)?)?;
    let app = Router::new().route("/files/{bytes}", get(file)).with_state(link);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let server = tokio::spawn(axum::serve(listener, app).into_future());

    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(60)).build()?;
    let start = Instant::now();
    let mut downloads = JoinSet::new();
    for &Request { at, bytes } in requests {
        sleep_until(start + at).await;
        let request = client.get(format!("http://{address}/files/{bytes}"));
        downloads.spawn(async move {
            let body = request.send().await?.error_for_status()?.bytes().await?;
            assert_eq!(body.len(), bytes);
            reqwest::Result::Ok((bytes, (start + at).elapsed()))
        });
    }
    let mut times = downloads.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
    server.abort();
    times.sort();
    Ok(times)
}

fn mean_ms(times: &[(usize, Duration)]) -> f64 {
    times.iter().map(|(_, time)| time.as_secs_f64()).sum::<f64>() * 1e3 / times.len() as f64
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let requests = requests();
    println!("{REQUESTS} files over a link of {} MB/s, at load {LOAD}", BYTES_PER_SECOND / 1e6);
    println!("mean response, ms  all files  smallest half  largest 1%");
    for (name, policy) in [("fair sharing", "rr"), ("SRPT", "srpt:guard=off")] {
        let times = run(policy, &requests).await?;
        let [all, small, large] =
            [&times, &times[..REQUESTS / 2], &times[REQUESTS - REQUESTS / 100..]].map(mean_ms);
        println!("{name:<17}  {all:>9.1}  {small:>13.1}  {large:>10.1}");
    }
    Ok(())
}
