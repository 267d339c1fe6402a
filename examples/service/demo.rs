//! Traffic that the service sends itself.

use std::net::SocketAddr;
use std::time::Duration;

use quantime::Metrics;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;
use reqwest::{Client, StatusCode};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::{Result, work};

/// Each size of `/compress` in KiB, and its share of all requests. The rest are `/ping`.
const MIX: [(u32, f64); 3] = [(8, 0.08), (64, 0.017), (512, 0.003)];
/// The share of the core that compression takes. HTTP, at both ends, comes on top.
const LOAD: f64 = 0.5;
const MOST_IN_FLIGHT: usize = 100;

/// Poisson arrivals, at a rate that suits the speed of this build.
pub async fn send(address: SocketAddr, requests: u32) -> Result<()> {
    let client = Client::builder().no_proxy().build()?;
    let mean_kib: f64 = MIX.iter().map(|&(kib, share)| f64::from(kib) * share).sum();
    let mean_gap = work::cost_per_kib().mul_f64(mean_kib / LOAD);
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut due = Instant::now();
    let mut in_flight = JoinSet::new();
    for _ in 0..requests {
        due += mean_gap.mul_f64(random.sample(Exp1));
        sleep_until(due).await;
        if in_flight.len() == MOST_IN_FLIGHT {
            in_flight.join_next().await.transpose()?.transpose()?;
        }
        let url = format!("http://{address}{}", path(random.random()));
        in_flight.spawn(fetch(client.clone(), url));
    }
    in_flight.join_all().await.into_iter().collect()
}

fn path(mut draw: f64) -> String {
    for (kib, share) in MIX {
        draw -= share;
        if draw < 0.0 {
            return format!("/compress?kib={kib}");
        }
    }
    "/ping".to_owned()
}

async fn fetch(client: Client, url: String) -> Result<()> {
    let response = client.get(url).send().await?;
    // Low limits may refuse some, which the table shows.
    if response.status() != StatusCode::SERVICE_UNAVAILABLE {
        response.error_for_status()?.bytes().await?;
    }
    Ok(())
}

pub fn print_classes(metrics: &Metrics) {
    let ms = |time: Option<Duration>| {
        time.map_or_else(|| "-".to_owned(), |time| format!("{:.3}", time.as_secs_f64() * 1e3))
    };
    println!("class      finished  rejected  mean CPU ms  mean response ms  p99 response ms");
    for class in &metrics.classes {
        println!(
            "{:<10} {:>8}  {:>8}  {:>11}  {:>16}  {:>15}",
            class.name,
            class.finished,
            class.rejected,
            ms(class.size.mean()),
            ms(class.response.mean()),
            ms(class.response.quantile(0.99)),
        );
    }
}
