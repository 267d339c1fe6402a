//! Three tenants call one HTTP service, and the one that pays least floods it.
//!
//! First come, first served gives the core to whoever sends most. Weighted shares give each tenant
//! its due, and a limit for each class turns the excess into 503s for the flooder alone.

use std::error::Error;
use std::hint::black_box;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use axum::Router;
use axum::http::request::Parts;
use axum::routing::get;
use futures::future::try_join_all;
use quantime::policy::{self, Class};
use quantime::tower::JobLayer;
use quantime::{Executor, Job};
use reqwest::{Client, StatusCode};
use tokio::net::TcpListener;

struct Tenant {
    name: &'static str,
    weight: u32,
    /// How many requests it keeps in flight.
    clients: usize,
}

const TENANTS: [Tenant; 3] = [
    Tenant { name: "gold", weight: 6, clients: 6 },
    Tenant { name: "silver", weight: 3, clients: 6 },
    Tenant { name: "free", weight: 1, clients: 100 },
];
const MOST_PER_TENANT: usize = 64;
const REQUEST_COST: Duration = Duration::from_millis(2);
const RUN_FOR: Duration = Duration::from_secs(2);
/// The flooder ignores `Retry-After`.
const RETRY_IN: Duration = Duration::from_millis(100);

fn crunch() {
    black_box((0..1_000_u64).map(black_box).sum::<u64>());
}

/// A real service would take the tenant from a credential that it has checked.
fn classify(request: &Parts) -> Job {
    let claimed = request.headers.get("x-tenant");
    let tenant = TENANTS.iter().find(|tenant| claimed.is_some_and(|name| name == tenant.name));
    Job::new().class(tenant.map_or("free", |tenant| tenant.name))
}

/// One client's requests, each sent when the last is answered. Gives the times of the 200s.
async fn call(
    client: &Client,
    url: &str,
    tenant: &Tenant,
    end: Instant,
) -> reqwest::Result<Vec<Duration>> {
    let mut times = Vec::new();
    while Instant::now() < end {
        let start = Instant::now();
        let response = client.get(url).header("x-tenant", tenant.name).send().await?;
        if response.status() == StatusCode::SERVICE_UNAVAILABLE {
            tokio::time::sleep(RETRY_IN).await;
        } else {
            response.error_for_status()?;
            times.push(start.elapsed());
        }
    }
    Ok(times)
}

async fn run(policy: &str, steps: usize) -> Result<(), Box<dyn Error>> {
    let mut builder = Executor::builder()
        .policy(policy::parse(policy)?)
        .max_per_class(MOST_PER_TENANT)
        .enable_metrics();
    for tenant in &TENANTS {
        builder = builder.class(Class::new(tenant.name).weight(tenant.weight));
    }
    let executor = builder.start()?;

    let work = async move || {
        for _ in 0..steps {
            crunch();
            quantime::checkpoint().await;
        }
    };
    let layer = JobLayer::new(executor.handle()).classify(classify);
    let app = Router::new().route("/work", get(work)).layer(layer);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let url = format!("http://{}/work", listener.local_addr()?);
    let server = tokio::spawn(axum::serve(listener, app).into_future());

    let client = Client::builder().no_proxy().timeout(Duration::from_secs(60)).build()?;
    let end = Instant::now() + RUN_FOR;
    let calls = TENANTS
        .iter()
        .map(|tenant| try_join_all((0..tenant.clients).map(|_| call(&client, &url, tenant, end))));
    // Shares are read while all three still compete, before the flooder's backlog drains.
    let (times, metrics) = tokio::join!(try_join_all(calls), async {
        tokio::time::sleep_until(end.into()).await;
        executor.handle().metrics()
    });
    server.abort();

    let metrics = metrics.ok_or("metrics are off")?;
    println!("\n{policy:<7} weight  clients  CPU share  median ms  answers   503s");
    for (Tenant { name, weight, clients }, times) in TENANTS.iter().zip(times?) {
        let mut times = times.concat();
        times.sort();
        let median = times.get(times.len() / 2).map_or(f64::NAN, |time| time.as_secs_f64() * 1e3);
        let (share, refused) = metrics.class(name).map_or((0.0, 0), |class| {
            (100.0 * class.utilisation / metrics.utilisation(), class.rejected)
        });
        let answers = times.len();
        println!(
            "{name:<7} {weight:>6}  {clients:>7}  {share:>8.1}%  {median:>9.1}  {answers:>7}  {refused:>5}"
        );
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    // A request costs about the same in a debug build as in a release one.
    let steps_in_a_request = |_| {
        let start = Instant::now();
        (0..).take_while(|_| start.elapsed() < REQUEST_COST).map(|_| crunch()).count()
    };
    let steps = (0..5).map(steps_in_a_request).fold(1, usize::max);
    run("fcfs", steps).await?;
    run("cbs", steps).await
}
