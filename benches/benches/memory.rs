//! Memory per idle task, each figure from a process of its own.

use std::cell::Cell;
use std::env;
use std::hint::black_box;
use std::pin::Pin;
use std::process::Command;
use std::task::{Context, Poll};

use quantime_benches::contenders::{AsyncExecutor, Contender, Quantime, Tokio};

const TASKS: usize = 1_000_000;
const CONTENDERS: [&str; 8] =
    ["tokio", "async-executor", "auto", "fcfs", "rr", "ps-fcfs:4", "las", "cbs"];
const FUTURE_BYTES: [&str; 5] = ["0", "24", "64", "152", "512"];

thread_local! {
    static POLLED: Cell<usize> = const { Cell::new(0) };
}

/// A future of `WORDS` words that waits for ever.
struct Idle<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Future for Idle<WORDS> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<()> {
        black_box(&self.0);
        POLLED.set(POLLED.get() + 1);
        Poll::Pending
    }
}

fn resident() -> usize {
    memory_stats::memory_stats().expect("a system that reports memory").physical_mem
}

/// Prints the bytes per task that became resident, and that were asked of the allocator.
fn measure<const WORDS: usize>(executor: &impl Contender) {
    let before = resident();
    let mut handles = Vec::with_capacity(TASKS);
    let asked = allocation_counter::measure(|| {
        executor.block_on(async {
            handles.extend((0..TASKS).map(|_| executor.spawn(Idle([1; WORDS]))));
            std::future::poll_fn(|cx| {
                cx.waker().wake_by_ref();
                if POLLED.get() < TASKS { Poll::Pending } else { Poll::Ready(()) }
            })
            .await;
        });
    });
    let grown = resident() - before - size_of_val(&handles[..]);
    print!("{:.0} ({:.0})", grown as f64 / TASKS as f64, asked.bytes_current as f64 / TASKS as f64);
}

fn measure_size(executor: &impl Contender, bytes: &str) {
    match bytes {
        "0" => measure::<0>(executor),
        "24" => measure::<3>(executor),
        "64" => measure::<8>(executor),
        "152" => measure::<19>(executor),
        "512" => measure::<64>(executor),
        _ => panic!("expected a size among {FUTURE_BYTES:?}"),
    }
}

fn print_table() {
    println!("Bytes per idle task: resident (asked of the allocator), by the size of its future\n");
    println!("{:<16}{}", "", FUTURE_BYTES.map(|bytes| format!("{bytes:>12}")).concat());
    for contender in CONTENDERS {
        let cells = FUTURE_BYTES.map(|bytes| {
            let program = env::current_exe().expect("this program's path");
            let child = Command::new(program).args([contender, bytes]).output().expect("a process");
            assert!(child.status.success(), "{}", String::from_utf8_lossy(&child.stderr));
            format!("{:>12}", String::from_utf8_lossy(&child.stdout))
        });
        println!("{contender:<16}{}", cells.concat());
    }
}

fn main() {
    let args: Vec<String> = env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    match &args[..] {
        [name, bytes] if name == "tokio" => measure_size(&Tokio::bare(), bytes),
        [name, bytes] if name == "async-executor" => measure_size(&AsyncExecutor::default(), bytes),
        [policy, bytes] => measure_size(&Quantime::new(policy), bytes),
        _ => print_table(),
    }
}
