//! Seeded programs that mix preemption with locks, allocation, blocking, panics, aborts and shutdown.
//!
//! `QUANTIME_SEEDS` sets how many are run, and `QUANTIME_FIRST_SEED` where they start. `QUANTIME_ROUNDS`
//! is the length of a step that computes.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use quantime::policy::{self, Cause, Checked, JobState, Nanos, Policy, Turn};
use quantime::task::block_in_place;
use quantime::time::sleep;
use quantime::{Job, spawn_child, yield_now};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::kit::{hash, ms, preemptive, within_time};
use crate::locks::{Lock, locks};

#[derive(Clone, Copy)]
enum Step {
    Compute,
    Lock(usize),
    Allocate,
    Sleep,
    TimedRead,
    LockOnTokio(usize),
    BlockInPlace,
    Child,
    Yield,
    Panic,
}

/// Counters that are right only if their locks exclude.
struct World {
    locks: [Lock; 5],
    counters: [AtomicU64; 5],
    entries: AtomicU64,
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

static ROUNDS: LazyLock<u64> = LazyLock::new(|| setting("QUANTIME_ROUNDS").unwrap_or(20_000));

impl World {
    fn take(&self, step: Step, value: u64) -> u64 {
        let nap = || std::thread::sleep(Duration::from_micros(600));
        match step {
            Step::Compute => return hash(value, *ROUNDS),
            Step::Lock(index) => self.locks[index](&mut || {
                let before = self.counters[index].load(Relaxed);
                std::hint::black_box(hash(value, *ROUNDS / 4));
                self.counters[index].store(before + 1, Relaxed);
                self.entries.fetch_add(1, Relaxed);
            }),
            Step::Allocate => {
                let blocks = Vec::from_iter((0..2_000).map(|size| vec![value; size % 300 + 1]));
                assert!(blocks.iter().all(|block| block[0] == value));
            }
            Step::Sleep => nap(),
            Step::TimedRead => {
                let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
                socket.set_read_timeout(Some(Duration::from_micros(100))).unwrap();
                assert_ne!(socket.recv(&mut [0]).unwrap_err().kind(), ErrorKind::Interrupted);
            }
            Step::BlockInPlace => block_in_place(nap),
            Step::Panic => std::panic::resume_unwind(Box::new(())),
            Step::Child | Step::Yield | Step::LockOnTokio(_) => {}
        }
        value
    }
}

/// One that never `blocks` gets signals at once, and the others only from the timer on their CPU clock.
fn program(random: &mut Pcg64, blocks: bool) -> Vec<Step> {
    let steps = random.random_range(1..12);
    let step = |_| match random.random_range(0..40) {
        0 => Step::Panic,
        1..3 => Step::Sleep,
        3 => Step::TimedRead,
        4..6 => Step::BlockInPlace,
        6..9 => Step::Child,
        9..12 => Step::Yield,
        12..18 => Step::Allocate,
        18..20 => Step::LockOnTokio(random.random_range(0..5)),
        20..27 => Step::Lock(random.random_range(0..5)),
        _ => Step::Compute,
    };
    let is_call = |step: &Step| {
        use Step::*;
        matches!(step, Sleep | TimedRead | BlockInPlace | Lock(0) | LockOnTokio(0))
    };
    (0..steps).map(step).filter(|step| blocks || !is_call(step)).collect()
}

/// What the program gives, or `None` if it panics.
fn expected(program: &[Step], seed: u64) -> Option<u64> {
    program.iter().try_fold(seed, |value, step| match step {
        Step::Panic => None,
        Step::Compute => Some(hash(value, *ROUNDS)),
        _ => Some(value),
    })
}

async fn perform(world: Arc<World>, program: Vec<Step>, mut value: u64) -> u64 {
    for step in program {
        value = world.take(step, value);
        match step {
            Step::Yield => yield_now().await,
            // A shutdown may cancel the child first.
            Step::Child => value = spawn_child(async move { value }).await.unwrap_or(value),
            #[cfg(feature = "tokio")]
            Step::LockOnTokio(index) if tokio::runtime::Handle::try_current().is_ok() => {
                let world = Arc::clone(&world);
                let _ = tokio::spawn(async move { world.take(Step::Lock(index), value) }).await;
            }
            Step::LockOnTokio(index) => _ = world.take(Step::Lock(index), value),
            _ => {}
        }
    }
    value
}

static PREEMPTIONS: AtomicU64 = AtomicU64::new(0);

/// Counts the polls that lose their core.
struct Counted(Box<dyn Policy>);

impl Policy for Counted {
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.0.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.0.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.remove(job);
    }

    fn handed_over(&mut self, cost: Nanos) {
        PREEMPTIONS.fetch_add(1, Relaxed);
        self.0.handed_over(cost);
    }

    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&*self.0)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut *self.0)
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Self(self.0.fork()?)))
    }
}

fn run(seed: u64) {
    let mut random = Pcg64::seed_from_u64(seed);
    let policy = ["auto", "las", "rr", "fcfs", "lcfs", "cbs"][seed as usize / 2 % 6];
    let builder =
        preemptive(policy).cores(1 + seed as usize % 2).quantum(Duration::from_micros(20));
    let builder = builder.policy(Checked::new(Counted(policy::parse(policy).unwrap())));
    let builder = if random.random() { builder.without_tokio() } else { builder };
    let executor = builder.max_long_polls(random.random_range(1..9)).build().unwrap();
    let world = Arc::new(World { locks: locks(), counters: Default::default(), entries: 0.into() });
    let ending = random.random_range(0..4);
    let mut jobs = Vec::new();
    executor.block_on(async {
        // Each of its wakes stops the poll that is running.
        let ticker = async || loop {
            sleep(Duration::from_micros(100)).await;
        };
        (0..random.random_range(0..3)).for_each(|_| drop(Job::new().service().spawn(ticker())));
        for number in 0..40 {
            let (program, world) = (program(&mut random, number % 3 == 0), Arc::clone(&world));
            let (job, steps) =
                (Job::new().class(["a", "b", "c"][number as usize % 3]), program.clone());
            let handle = if random.random_bool(0.3) {
                job.spawn_sync(move || {
                    steps.iter().fold(number, |value, &step| world.take(step, value))
                })
            } else {
                job.spawn(perform(world, steps, number))
            };
            jobs.push((handle, program, false));
            if random.random_bool(0.4) {
                sleep(ms(1)).await;
            }
            if random.random_bool(0.2) {
                let (handle, _, is_aborted) = &mut jobs[random.random_range(0..=number as usize)];
                handle.abort();
                *is_aborted = true;
            }
        }
        match ending {
            0 => {}
            1 => drop(executor.handle().shutdown(ms(5)).await),
            _ => assert!(executor.handle().shutdown(ms(50_000)).await.cancelled.is_empty()),
        }
    });
    drop(executor);
    for (number, (handle, program, is_aborted)) in (0..).zip(jobs) {
        match futures::executor::block_on(handle) {
            Ok(value) => assert_eq!(Some(value), expected(&program, number), "seed {seed}"),
            Err(error) if error.is_panic() => {
                assert_eq!(expected(&program, number), None, "seed {seed}")
            }
            Err(_) => assert!(is_aborted || ending < 2, "seed {seed}"),
        }
    }
    let counted: u64 = world.counters.iter().map(|counter| counter.load(Relaxed)).sum();
    assert_eq!(counted, world.entries.load(Relaxed), "seed {seed}");
    assert_eq!(Arc::strong_count(&world), 1, "seed {seed} leaks a future");
}

#[test]
fn stress() {
    let first = setting("QUANTIME_FIRST_SEED").unwrap_or(0);
    for seed in first..first + setting("QUANTIME_SEEDS").unwrap_or(12) {
        println!("seed {seed}, after {} preemptions", PREEMPTIONS.load(Relaxed));
        within_time(move || run(seed));
    }
}
