//! Every case under criterion, for following one cost through a change.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for case in quantime_benches::cases() {
        let mut group = criterion.benchmark_group(case.name);
        group.throughput(Throughput::Elements(case.operations)).sampling_mode(SamplingMode::Flat);
        group.sample_size(if case.is_slow { 10 } else { 50 });
        for entry in &case.entries {
            group.bench_function(entry.name, |bencher| {
                bencher.iter_custom(|samples| (entry.run)(samples * case.operations));
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
