//! What a second core gives, what a pool costs, whether its memory stays flat, how well class
//! weights hold across its cores, and what one job of many tasks gets of it.
//!
//! `cargo bench --bench pool` runs the first two. `-- soak`, `-- weights` and `-- parallel` run the others.

use std::hint::black_box;
use std::time::{Duration, Instant};

use futures::future::join_all;
use quantime::policy::Class;
use quantime::time::sleep;
use quantime::{Builder, Executor, Job, JobHandle, checkpoint, policy, spawn, yield_now};

const ROUNDS: usize = 31;
/// A step is about 5 µs, and a job 250 µs.
const MULTIPLIES_PER_STEP: u64 = 3_000;
const STEPS: usize = 50;
const JOBS: usize = 800;
const EMPTY_JOBS: usize = 1_000;
const SOAK_JOBS: usize = 50_000_000;
const WEIGHT_ROUNDS: usize = 9;

fn step() {
    let mix = |state: u64, _| (state ^ state >> 29).wrapping_mul(0x2545_f491_4f6c_dd1d) | 1;
    black_box((0..black_box(MULTIPLIES_PER_STEP)).fold(black_box(1), mix));
}

async fn compute() {
    for _ in 0..STEPS {
        step();
        checkpoint().await;
    }
}

fn timed(body: impl FnOnce()) -> f64 {
    let start = Instant::now();
    body();
    start.elapsed().as_secs_f64()
}

fn on_quantime<F>(
    policy: &str,
    cores: usize,
    batches: usize,
    jobs: usize,
    job: impl Fn() -> F,
) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let builder = Executor::builder().policy(policy::parse(policy).expect("a policy"));
    let executor = builder.cores(cores).pinned().without_tokio().build().expect("two cores");
    let run = async || {
        for _ in 0..batches {
            for job in Vec::from_iter((0..jobs).map(|_| spawn(job()))) {
                job.await.expect("it does not panic");
            }
        }
    };
    timed(|| executor.block_on(run()))
}

fn on_tokio<F>(workers: usize, batches: usize, jobs: usize, job: fn() -> F) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).build();
    let runtime = runtime.expect("a runtime");
    let run = async move {
        for _ in 0..batches {
            for job in Vec::from_iter((0..jobs).map(|_| tokio::spawn(job()))) {
                job.await.expect("it does not panic");
            }
        }
    };
    // From a worker, where a spawn is cheapest.
    timed(|| runtime.block_on(runtime.spawn(run)).expect("it does not panic"))
}

/// Prints the median and the quartiles of `over` divided by `under`, which take turns to go first.
fn compare(name: &str, over: impl Fn() -> f64, under: impl Fn() -> f64) {
    let ratio = |round: usize| {
        if round.is_multiple_of(2) { over() / under() } else { under().recip() * over() }
    };
    let mut ratios = Vec::from_iter((0..ROUNDS).map(ratio));
    ratios.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quartile| ratios[ROUNDS * quartile / 4]);
    println!("{name:<40} {median:.2} ({low:.2}–{high:.2})");
}

fn speed() {
    println!("throughput of two cores over that of one, on {JOBS} CPU-bound jobs");
    for policy in ["auto", "fcfs", "las"] {
        let on = |cores: usize| move || on_quantime(policy, cores, 1, JOBS, compute);
        compare(policy, on(1), on(2));
    }
    let on = |workers: usize| move || on_tokio(workers, 1, JOBS, compute);
    compare("tokio", on(1), on(2));
    println!("spawn and join of an empty job on two cores, over tokio's with two workers");
    let empty = || async {};
    compare(
        "auto",
        || on_quantime("auto", 2, 20, EMPTY_JOBS, empty),
        || on_tokio(2, 20, EMPTY_JOBS, empty),
    );
}

/// Jobs that end at once, yield, sleep or are aborted, in a few classes and with metrics on.
fn soak() {
    let executor = Executor::builder().cores(2).enable_metrics().build().expect("two cores");
    let start = |number: usize| {
        let job = Job::new().class(["a", "b", "c"][number % 3]).units(number as u64 % 100);
        let job = job.spawn(async move {
            match number % 16 {
                0 => yield_now().await,
                1 => sleep(Duration::from_micros(10)).await,
                2 => std::future::pending().await,
                _ => checkpoint().await,
            }
        });
        if number % 16 == 2 {
            job.abort();
        }
        job
    };
    for tenth in 1..=10 {
        executor.block_on(async {
            for _ in 0..SOAK_JOBS / 10 / EMPTY_JOBS {
                join_all((0..EMPTY_JOBS).map(start)).await;
            }
        });
        let resident = memory_stats::memory_stats().expect("a system that reports memory");
        println!(
            "{:>9} jobs: {} KiB resident",
            tenth * SOAK_JOBS / 10,
            resident.physical_mem >> 10
        );
    }
}

async fn endless() {
    loop {
        compute().await;
    }
}

/// Measures the share of the CPU time that the first of two `classes` gets, once `start` has given
/// them endless work. The first 0.1 s of CPU time is left out, and it counts up to `until` seconds.
fn share_of_first(builder: Builder, classes: [&str; 2], until: f64, start: impl FnOnce()) -> f64 {
    let executor = builder.cores(2).pinned().enable_metrics().build().expect("two cores");
    let cpu_after = async |total: f64| loop {
        let metrics = executor.handle().metrics().expect("they are enabled");
        let cpu = classes.map(|name| metrics.class(name).map_or(0.0, |it| it.cpu.as_secs_f64()));
        if cpu[0] + cpu[1] >= total {
            return cpu;
        }
        sleep(Duration::from_millis(5)).await;
    };
    executor.block_on(async {
        start();
        let [first_before, second_before] = cpu_after(0.1).await;
        let [first, second] = cpu_after(until).await;
        (first - first_before) / (first - first_before + second - second_before)
    })
}

/// The share of a class of weight 3 beside one of weight 1, when they have `counts` of jobs.
fn share_of_gold(policy: &str, counts: [usize; 2]) -> f64 {
    const CLASSES: [&str; 2] = ["gold", "free"];
    let builder = Executor::builder().policy(policy::parse(policy).expect("a policy"));
    let builder = builder.class(Class::new("gold").weight(3)).class(Class::new("free").weight(1));
    share_of_first(builder, CLASSES, 0.4, || {
        for (class, count) in CLASSES.into_iter().zip(counts) {
            (0..count).for_each(|_| drop(Job::new().class(class).spawn(endless())));
        }
    })
}

/// Prints the median and the range of a `share`.
fn print_share(name: &str, share: impl Fn() -> f64) {
    let mut shares = [(); WEIGHT_ROUNDS].map(|()| share());
    shares.sort_by(f64::total_cmp);
    let [least, .., most] = shares;
    println!("{name:<40} {:.3} ({least:.3}–{most:.3})", shares[WEIGHT_ROUNDS / 2]);
}

/// The heavier class's share should be 0.75.
fn weights() {
    println!("share of two cores for a class of weight 3 beside one of weight 1");
    for counts @ [gold, free] in [[2, 2], [3, 1], [2, 9], [7, 3]] {
        for policy in ["auto", "cbs", "wfq", "wrr"] {
            print_share(&format!("{policy}, {gold} and {free} jobs"), || {
                share_of_gold(policy, counts)
            });
        }
    }
}

/// Adds `count` tasks to the current job, and waits for them.
async fn fan_out<F: Future<Output = ()> + Send + 'static>(count: usize, task: impl Fn() -> F) {
    let job = JobHandle::current().expect("this is a job");
    join_all(Vec::from_iter((0..count).map(|_| job.spawn(task())))).await;
}

fn parallel() {
    const STEPS_PER_TASK: usize = 4_000;
    let with_checkpoints = || async {
        for _ in 0..STEPS_PER_TASK / STEPS {
            compute().await;
        }
    };
    let without = || async { (0..STEPS_PER_TASK).for_each(|_| step()) };
    println!("speed of one job of eight tasks on two cores over that on one");
    let on = |cores: usize| {
        move || on_quantime("auto", cores, 1, 1, move || fan_out(8, with_checkpoints))
    };
    compare("with checkpoints", on(1), on(2));
    let on = |cores: usize| move || on_quantime("auto", cores, 1, 1, move || fan_out(8, without));
    compare("without", on(1), on(2));
    let on = |workers: usize| move || on_tokio(workers, 1, 8, without);
    compare("eight tasks of tokio's", on(1), on(2));
    println!("share of two cores for a job of 200 tasks beside one of two");
    for policy in ["auto", "las", "rr", "wfq"] {
        print_share(policy, || {
            let builder = Executor::builder().policy(policy::parse(policy).expect("a policy"));
            share_of_first(builder, ["many", "two"], 4.0, || {
                Job::new().class("many").spawn(fan_out(200, endless));
                Job::new().class("two").spawn(fan_out(2, endless));
            })
        });
    }
}

fn main() {
    let is_asked_for = |name: &str| std::env::args().any(|word| word == name);
    if is_asked_for("soak") {
        soak();
    } else if is_asked_for("weights") {
        weights();
    } else if is_asked_for("parallel") {
        parallel();
    } else {
        speed();
    }
}
