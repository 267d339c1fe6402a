//! Tenants share the core by weight, however many jobs each of them starts.

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use quantime::policy::Cbs;
use quantime::{Executor, Job};

/// Each tenant's name, weight and number of jobs.
const TENANTS: [(&str, u32, usize); 3] = [("gold", 6, 1), ("silver", 3, 5), ("free", 1, 500)];

async fn crunch(chunks_done: Arc<AtomicU64>) {
    loop {
        black_box((0..1_000_u64).map(black_box).sum::<u64>());
        chunks_done.fetch_add(1, Ordering::Relaxed);
        quantime::checkpoint().await;
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let policy =
        TENANTS.iter().fold(Cbs::new(), |policy, &(name, weight, _)| policy.weight(name, weight));
    let executor = Executor::builder().policy(policy).build()?;

    let done = executor.block_on(async {
        let counters = TENANTS.map(|(name, _, jobs)| {
            let counter = Arc::new(AtomicU64::new(0));
            for _ in 0..jobs {
                Job::new().class(name).spawn(crunch(Arc::clone(&counter)));
            }
            counter
        });
        quantime::time::sleep(Duration::from_millis(500)).await;
        counters.map(|counter| counter.load(Ordering::Relaxed) as f64)
    });

    let total: f64 = done.iter().sum();
    for ((name, weight, jobs), done) in TENANTS.into_iter().zip(done) {
        println!(
            "{name:<6} weight {weight}, {jobs:>3} jobs: {:.1}% of the work",
            100.0 * done / total
        );
    }
    Ok(())
}
