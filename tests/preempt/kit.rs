//! What the tests share.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use quantime::time::sleep;
use quantime::{Builder, Executor};

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn preemptive(policy: &str) -> Builder {
    Executor::builder().unpinned().preemptive().policy(quantime::policy::parse(policy).unwrap())
}

/// Runs `test` on a thread of its own, and fails if it hangs.
pub fn within_time(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_ne!(ended.recv_timeout(ms(120_000)), Err(RecvTimeoutError::Timeout), "the test hangs");
    thread.join().unwrap_or_else(|payload| std::panic::resume_unwind(payload));
}

pub fn run<F: Future<Output = ()>>(
    builder: impl FnOnce() -> Builder + Send + 'static,
    test: impl FnOnce() -> F + Send + 'static,
) {
    within_time(|| builder().build().unwrap().block_on(test()));
}

#[derive(Clone, Default)]
pub struct Flag(Arc<AtomicBool>);

impl Flag {
    pub fn pair() -> (Self, Self) {
        let flag = Self::default();
        (flag.clone(), flag)
    }

    pub fn set(&self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_set(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// Computes, with no await point, until the flag is set. Gives the number of steps.
    pub fn spin(&self) -> u64 {
        let mut steps = 0;
        while !self.is_set() {
            black_box(hash(steps, 50));
            steps += 1;
        }
        steps
    }

    pub async fn wait(&self) {
        while !self.is_set() {
            sleep(ms(1)).await;
        }
    }
}

/// Work whose result shows whether a register was lost.
pub fn hash(seed: u64, rounds: u64) -> u64 {
    let step = |(whole, real): (u64, f64), round: u64| {
        let whole = black_box(whole).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23) ^ round;
        (whole, real * 0.5 + (whole >> 40) as f64)
    };
    let (whole, real) = (0..rounds).fold((seed, 0.0), step);
    whole ^ real.to_bits()
}
