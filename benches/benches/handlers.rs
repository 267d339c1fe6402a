//! A service's own handlers under tokio and under quantime, as a criterion benchmark to copy.

use std::io::Write;
use std::sync::LazyLock;
use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use flate2::Compression;
use flate2::write::GzEncoder;
use quantime::bench::{Bench, BenchError, Contender};

static ROWS: LazyLock<String> = LazyLock::new(|| {
    (0..20_000_u64).map(|id| format!("{id},customer-{}\n", id * id % 9_973)).collect()
});

async fn ping() -> &'static str {
    "pong"
}

/// The timer stands for a query to a database.
async fn lookup() -> Option<usize> {
    tokio::time::sleep(Duration::from_millis(1)).await;
    ROWS.find("\n100,")
}

/// flate2 never awaits, so this is one long poll.
async fn export() -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(ROWS.as_bytes()).expect("a vector takes every write");
    encoder.finish().expect("a vector takes every write")
}

fn main() -> Result<(), BenchError> {
    // `cargo test --benches` leaves this flag out. Its unoptimised build gets a few requests only.
    let is_measuring = std::env::args().any(|argument| argument == "--bench");
    let bench = Bench::builder()
        .route("/ping", 75.0, ping)
        .route("/lookup", 20.0, lookup)
        .route("/export", 5.0, export)
        .load(0.7)
        .warm_up(if is_measuring { 500 } else { 20 })
        .requests(if is_measuring { 2_000 } else { 100 })
        .build()?;
    let contenders = [
        Contender::tokio(),
        Contender::cooperative("auto"),
        Contender::preemptive("auto"),
        Contender::preemptive("rr"),
    ];
    println!("{}\n", bench.compare(&contenders, if is_measuring { 5 } else { 1 })?);

    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("p99 of ping");
    // criterion then warms up with one call, so every contender's samples have the same seeds.
    group.warm_up_time(Duration::from_nanos(1)).sampling_mode(SamplingMode::Flat).sample_size(10);
    for contender in &contenders {
        let mut seed = 0;
        group.bench_function(contender.to_string(), |bencher| {
            seed += 1;
            // criterion divides the sum by the iterations, so it reports the p99 of one run.
            let p99 = |_| bench.run(contender, seed).unwrap().routes["/ping"].p99;
            bencher.iter_custom(|iterations| (0..iterations).map(p99).sum());
        });
    }
    group.finish();
    criterion.final_summary();
    Ok(())
}
