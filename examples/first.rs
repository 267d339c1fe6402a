//! A cheap job overtakes an expensive one that started before it.

use std::error::Error;
use std::time::{Duration, Instant};

use quantime::Executor;

async fn count_primes_below(limit: u64) {
    let start = Instant::now();
    let mut primes = 0;
    for number in 2..limit {
        primes += u64::from((2..=number.isqrt()).all(|divisor| number % divisor != 0));
        // Without an await point, nothing could preempt this loop.
        quantime::checkpoint().await;
    }
    let times = quantime::job_times().expect("called from a job");
    println!(
        "{primes} primes below {limit}: took {:.1?}, of which {:.1?} was waiting",
        start.elapsed(),
        times.waiting
    );
}

fn main() -> Result<(), Box<dyn Error>> {
    Executor::builder().build()?.block_on(async {
        let expensive = quantime::spawn(count_primes_below(2_000_000));
        quantime::time::sleep(Duration::from_millis(5)).await;
        let cheap = quantime::spawn(count_primes_below(10_000));
        cheap.await?;
        Ok(expensive.await?)
    })
}
