//! What preemption costs, and whether its signal ever makes a system call fail.
//!
//! `cargo bench --bench preempt` runs every part, and `-- share` only that one.

use std::hint::black_box;
use std::net::UdpSocket;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use futures::future::{join_all, try_join_all};
use quantime::{Executor, Job};

const SPEED_ROUNDS: usize = 21;
const SHARE_ROUNDS: usize = 5;
/// Many of the kernel's time slices.
const SHARE_SPAN: Duration = Duration::from_millis(300);
/// Makes this program the busy process.
const NEIGHBOUR_FLAG: &str = "--neighbour";
/// The neighbour ends by itself, should its parent die first.
const NEIGHBOUR_LIFE: Duration = Duration::from_secs(20);

/// Some hundreds of milliseconds, with no memory traffic.
fn work() -> Duration {
    let start = Instant::now();
    let step = |value: u64, round: u64| black_box(value).wrapping_mul(31).rotate_left(7) ^ round;
    black_box((0..100_000_000).fold(0, step));
    start.elapsed()
}

/// Computes for `span`, and gives the share of that time in which it ran.
async fn share(span: Duration, has_checkpoints: bool) -> f64 {
    /// A longer gap between two readings is a signal or a switch.
    const LONGEST_STEP: Duration = Duration::from_micros(2);
    let start = Instant::now();
    let (mut ran, mut last) = (Duration::ZERO, start);
    while last - start < span {
        if has_checkpoints {
            quantime::checkpoint().await;
        }
        let now = Instant::now();
        if now - last < LONGEST_STEP {
            ran += now - last;
        }
        last = now;
    }
    ran.div_duration_f64(last - start)
}

fn as_job<T: Send + 'static>(
    executor: &Executor,
    job: impl Future<Output = T> + Send + 'static,
) -> T {
    executor.block_on(async { quantime::spawn(job).await.expect("the job does not panic") })
}

fn print_quartiles(name: &str, samples: impl Iterator<Item = f64>) {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quarter| samples[samples.len() * quarter / 4]);
    println!("{name}: {median:.3} (quartiles {low:.3} to {high:.3})");
}

fn speed(preemptive: &Executor) {
    let round = |_| {
        let plain = thread::spawn(work).join().expect("the work does not panic");
        plain.div_duration_f64(as_job(preemptive, async { work() }))
    };
    print_quartiles("speed / a plain thread's", (0..SPEED_ROUNDS).map(round));
}

/// A thread that gives way may forfeit its time slice, and then gets less than its half.
fn shares(preemptive: &Executor) -> io::Result<()> {
    let cooperative = Executor::builder().build().expect("the settings are valid");
    let mut neighbour = Command::new(env::current_exe()?).arg(NEIGHBOUR_FLAG).spawn()?;
    let rounds = [(); SHARE_ROUNDS].map(|()| {
        [
            futures::executor::block_on(share(SHARE_SPAN, false)),
            as_job(preemptive, share(SHARE_SPAN, false)),
            as_job(&cooperative, share(SHARE_SPAN, true)),
        ]
    });
    neighbour.kill()?;
    neighbour.wait()?;
    println!("share of one CPU beside a busy process");
    let names = ["a plain thread", "preemptive, no checkpoints", "cooperative, with checkpoints"];
    for (index, name) in names.into_iter().enumerate() {
        print_quartiles(name, rounds.iter().map(|round| round[index]));
    }
    Ok(())
}

/// The time for jobs that each compute for `micros` in each of a few polls.
fn short_polls(executor: &Executor, micros: u64) -> Duration {
    const POLLS: u64 = 4;
    let job = move |_| {
        quantime::spawn(async move {
            for _ in 0..POLLS {
                compute(Duration::from_micros(micros));
                quantime::yield_now().await;
            }
        })
    };
    let start = Instant::now();
    as_job(executor, async move {
        for _ in 0..200 / (micros + 1) {
            try_join_all((0..100).map(job)).await.expect("the jobs do not panic");
        }
    });
    start.elapsed()
}

fn short(preemptive: &Executor) {
    let cooperative = Executor::builder().build().expect("the settings are valid");
    for micros in [0, 1, 10] {
        let round =
            |_| short_polls(preemptive, micros).div_duration_f64(short_polls(&cooperative, micros));
        let name = format!("polls of {micros} µs, time / a cooperative executor's");
        print_quartiles(&name, (0..SPEED_ROUNDS).map(round));
    }
}

/// The time for empty closures that a task of tokio's spawns and awaits, `at_once` at a time.
async fn empty_closures<F: Future + Send>(spawn: fn() -> F, at_once: usize) -> Duration {
    let start = Instant::now();
    for _ in 0..4_000 / at_once {
        for closure in Vec::from_iter((0..at_once).map(|_| spawn())) {
            closure.await;
        }
    }
    start.elapsed()
}

/// The default executor counts its cores at its first use, so a process can measure only one number of CPUs.
fn closures() -> io::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    for at_once in [1, 16, 1_000] {
        let both = || async move {
            let theirs = empty_closures(|| tokio::task::spawn_blocking(|| ()), at_once).await;
            theirs.div_duration_f64(empty_closures(|| quantime::spawn_sync(|| ()), at_once).await)
        };
        let round = |_| runtime.block_on(runtime.spawn(both())).expect("nothing panics");
        let name = format!("empty closures, {at_once} at once, throughput / spawn_blocking's");
        print_quartiles(&name, (0..SPEED_ROUNDS).map(round));
    }
    Ok(())
}

fn compute(span: Duration) {
    let start = (!span.is_zero()).then(Instant::now);
    while start.is_some_and(|start| start.elapsed() < span) {}
}

/// Makes one of two calls that a signal would end, whatever its handler's flags. Returns whether it failed.
fn is_interrupted(number: u64) -> bool {
    let timeout = Some(Duration::from_micros(100));
    let result = if number.is_multiple_of(2) {
        let socket = UdpSocket::bind("127.0.0.1:0").expect("loopback has a free port");
        socket.set_read_timeout(timeout).and_then(|()| socket.recv(&mut [0])).map(drop)
    } else {
        mio::Poll::new().and_then(|mut poll| poll.poll(&mut mio::Events::with_capacity(1), timeout))
    };
    result.is_err_and(|error| error.kind() == io::ErrorKind::Interrupted)
}

/// Counts the calls that fail, among short jobs that keep arriving.
fn calls(cores: usize) {
    let executor = Executor::builder().preemptive().cores(cores).build();
    let executor = executor.expect("the settings are valid");
    let rivals = executor.handle().spawn(async {
        loop {
            quantime::spawn(async { compute(Duration::from_micros(100)) });
            quantime::time::sleep(Duration::from_micros(500)).await;
        }
    });
    // It makes `calls` calls, after a thousand requests of the same route that only compute if it `is_first`.
    let route = async |name: u64, calls: u64, is_first: bool| {
        let request = |number: u64, blocks: bool| {
            Job::new().class(format!("{is_first} {name}")).spawn(async move {
                compute(Duration::from_micros(if blocks { number % 7 * 40 } else { 20 }));
                blocks && is_interrupted(number)
            })
        };
        let mut failed = 0;
        let computing = (0..1_000 * u64::from(is_first)).map(|number| (number, false));
        for (number, blocks) in computing.chain((0..calls).map(|number| (number + name, true))) {
            failed += u64::from(request(number, blocks).await.expect("the job does not panic"));
        }
        failed
    };
    for (what, routes, each) in [("calls", 100, 1_000), ("first calls", 200, 1)] {
        let all = join_all((0..routes).map(|name| route(name, each, each == 1)));
        let failed: u64 = executor.block_on(all).into_iter().sum();
        println!("on {cores} CPUs, {failed} of {} {what} failed", routes * each);
    }
    rivals.abort();
}

fn main() -> io::Result<()> {
    let words = Vec::from_iter(env::args().skip(1).filter(|word| word != "--bench"));
    if words == [NEIGHBOUR_FLAG] {
        futures::executor::block_on(share(NEIGHBOUR_LIFE, false));
        return Ok(());
    }
    let is_asked_for = |part: &str| words.is_empty() || words.iter().any(|word| word == part);
    is_asked_for("closures").then(closures).transpose()?;
    if is_asked_for("calls") {
        calls(2);
    }
    // Every later thread and process inherits the mask, so all run on one CPU.
    let core = core_affinity::get_core_ids().and_then(|mut cores| cores.pop());
    if !core.is_some_and(core_affinity::set_for_current) {
        eprintln!("skipped: this system cannot confine a process to one CPU");
        return Ok(());
    }
    let preemptive = Executor::builder().preemptive().build().expect("the settings are valid");
    is_asked_for("calls").then(|| calls(1));
    is_asked_for("short").then(|| short(&preemptive));
    is_asked_for("speed").then(|| speed(&preemptive));
    if is_asked_for("share") { shares(&preemptive) } else { Ok(()) }
}
