//! What preemption costs a long job that has the core to itself, as a ratio to a plain thread.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use quantime::Executor;

const ROUNDS: usize = 21;

/// Some hundreds of milliseconds, with no memory traffic.
fn work() -> Duration {
    let start = Instant::now();
    let step = |value: u64, round: u64| black_box(value).wrapping_mul(31).rotate_left(7) ^ round;
    black_box((0..100_000_000).fold(0, step));
    start.elapsed()
}

fn main() {
    let executor = Executor::builder()
        .preemptive()
        .on_overrun(Duration::MAX, |_| ())
        .build()
        .expect("the settings are valid");
    let round = |_| {
        // The thread inherits the executor's pin, so both run on one core.
        executor.block_on(async {
            let plain = thread::spawn(work).join().expect("the work does not panic");
            let job = quantime::spawn(async { work() }).await.expect("the work does not panic");
            plain.div_duration_f64(job)
        })
    };
    let mut speeds = Vec::from_iter((0..ROUNDS).map(round));
    speeds.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 2, 3].map(|quarter| speeds[ROUNDS * quarter / 4]);
    println!("speed / a plain thread's: {median:.3} (quartiles {low:.3} to {high:.3})");
}
