//! An executor on an injected clock, and jobs whose work is exact.

use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{panic, thread};

use parking_lot::Mutex;
use quantime::policy::{Checked, Policy};
use quantime::time::ManualClock;
use quantime::{Builder, Executor, Job, JoinHandle, policy};

use crate::own_policy::OldestFirst;

/// The work between two checkpoints.
pub const STEP: Duration = us(10);

pub const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Runs `test` on a thread of its own, so that a hang is a failure.
pub fn run(policy: &'static str, test: impl FnOnce(&Rig) + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test(&Rig::new(policy));
    });
    // The limit only tells a hang from a slow machine, so it is far above what any test needs.
    let outcome = ended.recv_timeout(Duration::from_secs(120));
    assert_eq!(outcome, Err(mpsc::RecvTimeoutError::Disconnected), "the test hangs");
    thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
}

pub struct Rig {
    pub policy: &'static str,
    pub executor: Executor,
    pub cpu: Cpu,
}

impl Rig {
    pub fn new(policy: &'static str) -> Self {
        Self::with_classes(policy, [])
    }

    pub fn with_classes(
        policy: &'static str,
        classes: impl IntoIterator<Item = policy::Class>,
    ) -> Self {
        Self::with(policy, |builder| classes.into_iter().fold(builder, Builder::class))
    }

    /// Without `Checked`, whose own table would count among the allocations.
    pub fn unchecked(policy: &'static str) -> Self {
        Self::with(policy, |builder| builder.policy(named(policy)))
    }

    pub fn with(policy: &'static str, settings: impl FnOnce(Builder) -> Builder) -> Self {
        let cpu = Cpu::default();
        let builder = builder(policy).unpinned().clock(cpu.clock.clone());
        let builder = settings(builder.on_overrun(Duration::MAX, |_| ()));
        Self { policy, executor: builder.build().unwrap(), cpu }
    }

    pub fn learns(&self) -> bool {
        self.policy.starts_with("auto")
    }

    /// The same policy, with a clock at zero.
    pub fn fresh(&self) -> Self {
        Self::new(self.policy)
    }

    /// The same policy, on the real clock.
    pub fn builder(&self) -> Builder {
        builder(self.policy)
    }

    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.executor.block_on(future)
    }
}

fn builder(policy: &str) -> Builder {
    crate::mode::builder().policy(Checked::new(named(policy)))
}

fn named(policy: &str) -> Box<dyn Policy> {
    match policy {
        "own" => Box::new(OldestFirst::default()),
        "rank" => Box::new(sawtooth()),
        _ => policy::parse(policy).unwrap(),
    }
}

/// A user's rank, which both rises and falls.
pub fn sawtooth() -> policy::Soap {
    policy::Soap::new(|job| [(job.age() * 1e3).floor(), -job.age()]).guard(ms(50))
}

/// Stands in for the core, and records who used it.
#[derive(Clone, Default)]
pub struct Cpu {
    pub clock: ManualClock,
    runs: Arc<Mutex<Vec<(char, Duration)>>>,
}

impl Cpu {
    pub fn now(&self) -> Duration {
        self.clock.elapsed()
    }

    /// Uses the core with no await point.
    pub fn burn(&self, name: char, span: Duration) {
        self.clock.advance(span);
        let mut runs = self.runs.lock();
        match runs.last_mut() {
            Some((last, total)) if *last == name => *total += span,
            _ => runs.push((name, span)),
        }
    }

    /// Uses the core with a checkpoint between steps, and gives the time at which it finished.
    pub fn work(&self, name: char, span: Duration) -> impl Future<Output = Duration> + use<> {
        let cpu = self.clone();
        async move {
            let mut left = span;
            while left > STEP {
                cpu.burn(name, STEP);
                left -= STEP;
                quantime::checkpoint().await;
            }
            cpu.burn(name, left);
            cpu.now()
        }
    }

    pub fn spawn(&self, name: char, span: Duration) -> JoinHandle<Duration> {
        quantime::spawn(self.work(name, span))
    }

    /// Starts a job of `class` that never ends, and is named by the class's first letter.
    pub fn spawn_endless(&self, class: &'static str) -> JoinHandle<Duration> {
        Job::new().class(class).spawn(self.work(class.chars().next().unwrap(), Duration::MAX))
    }

    /// Each unbroken run, in order.
    pub fn runs(&self) -> Vec<(char, Duration)> {
        self.runs.lock().clone()
    }

    /// The runs as text, in microseconds: `a100 b50`.
    pub fn order(&self) -> String {
        let runs =
            self.runs().into_iter().map(|(name, span)| format!("{name}{}", span.as_micros()));
        runs.collect::<Vec<_>>().join(" ")
    }

    pub fn used_by(&self, name: char) -> Duration {
        self.runs.lock().iter().filter(|run| run.0 == name).map(|run| run.1).sum()
    }
}

pub async fn join_all<T>(handles: impl IntoIterator<Item = JoinHandle<T>>) -> Vec<T> {
    let mut outputs = Vec::new();
    for handle in Vec::from_iter(handles) {
        outputs.push(handle.await.unwrap());
    }
    outputs
}

/// The message of the panic that `body` must raise.
pub fn panic_message(body: impl FnOnce()) -> String {
    let payload = panic::catch_unwind(panic::AssertUnwindSafe(body)).unwrap_err();
    let literal = payload.downcast_ref::<&str>().map(|&text| text.to_owned());
    literal.unwrap_or_else(|| *payload.downcast().unwrap())
}
