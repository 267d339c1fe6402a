//! rayon's threads as jobs.

use quantime::{Executor, Job, spawn_sync};
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

use crate::kit::{in_own_process, ms};

fn start_thread(thread: rayon::ThreadBuilder) -> std::io::Result<()> {
    Job::new().class("rayon").spawn_thread(|| thread.run())
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[test]
fn a_busy_pool_is_one_class_and_gives_way() {
    use std::sync::Arc;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::SeqCst;

    use crate::kit::{Flag, compute, until};

    in_own_process(&[], || {
        let executor = Executor::builder().cores(1).enable_metrics().build_global().unwrap();
        ThreadPoolBuilder::new().num_threads(4).spawn_handler(start_thread).build_global().unwrap();
        let steps = Arc::new(AtomicU64::new(0));
        let (counted, (stop, stopped)) = (Arc::clone(&steps), Flag::pair());
        rayon::spawn_broadcast(move |_| {
            while !stopped.is_set() {
                compute(ms(1));
                counted.fetch_add(1, SeqCst);
            }
        });
        executor.block_on(async {
            until(|| steps.load(SeqCst) > 400).await;
            let mut beside = Vec::new();
            for steps in std::iter::repeat_n(Arc::clone(&steps), 40) {
                let request = move || {
                    let before = steps.load(SeqCst);
                    compute(ms(5));
                    steps.load(SeqCst) - before
                };
                beside.push(spawn_sync(request).await.unwrap());
            }
            // Under the kernel, four threads would compute for 20 ms beside each request of 5.
            // A crowded machine holds a few requests up for any time, so the median counts.
            beside.sort_unstable();
            assert!(beside[20] < 5, "{beside:?}");
            assert!(executor.metrics().unwrap().class("rayon").unwrap().cpu > ms(200));
            stop.set();
            let sum = spawn_sync(|| (1..=1_000_u64).into_par_iter().sum::<u64>());
            assert_eq!(sum.await.unwrap(), 500_500);
        });
    });
}

#[test]
fn a_pool_holds_up_neither_its_start_nor_a_shutdown_nor_the_executor_s_end() {
    for cores in [1, 2] {
        in_own_process(&[("CORES", &cores.to_string())], || {
            let cores = std::env::var("CORES").unwrap().parse().unwrap();
            let sum = || (1..=1_000_u64).into_par_iter().sum::<u64>();
            let executor = Executor::builder().cores(cores).preemptive().build().unwrap();
            executor.block_on(async {
                ThreadPoolBuilder::new().spawn_handler(start_thread).build_global().unwrap();
                assert_eq!([sum(), spawn_sync(sum).await.unwrap()], [500_500; 2]);
                let report = executor.handle().shutdown(ms(1_000_000)).await;
                assert_eq!(report.to_string(), "every job finished");
            });
            drop(executor);
            assert_eq!(sum(), 500_500);
        })
        .map(drop)
        .unwrap_or_else(|| std::process::exit(0));
    }
}
