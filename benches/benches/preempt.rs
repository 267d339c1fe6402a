//! What a long job gets of one CPU: its speed when it is alone, and its share beside a busy process.
//!
//! `cargo bench --bench preempt` measures both, and `-- share` only the second.

use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use quantime::Executor;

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

fn main() -> io::Result<()> {
    let is_asked_for = |name: &str| env::args().any(|word| word == name);
    if is_asked_for(NEIGHBOUR_FLAG) {
        futures::executor::block_on(share(NEIGHBOUR_LIFE, false));
        return Ok(());
    }
    // Every later thread and process inherits the mask, so all run on one CPU.
    let core = core_affinity::get_core_ids().and_then(|mut cores| cores.pop());
    if !core.is_some_and(core_affinity::set_for_current) {
        eprintln!("skipped: this system cannot confine a process to one CPU");
        return Ok(());
    }
    let preemptive = Executor::builder()
        .preemptive()
        .on_overrun(Duration::MAX, |_| ())
        .build()
        .expect("the settings are valid");
    if !is_asked_for("share") {
        speed(&preemptive);
    }
    shares(&preemptive)
}
