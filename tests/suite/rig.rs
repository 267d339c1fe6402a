//! An executor on an injected clock, and jobs whose work is exact.

use std::cell::Cell;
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

const POLICIES: &str = "auto auto:guard=off fcfs rr las las:guard=off cbs cbs:unit=job ps-fcfs:1 \
    ps-fcfs:2 ps-fcfs:4 wfq wrr lcfs plcfs random prio:priority.search=1 pprio:priority.search=1 \
    cmu:cost.search=2 sjf psjf srpt srpt:guard=off las:checkpoint=100us \
    serpt:sizes.default=50us/400us/5ms gittins:sizes.default=50us/400us/5ms edf dih dlh rank own";

/// Several run at once, since some tests mostly sleep.
pub fn run_under_each_policy(test: fn(&Rig)) {
    let policies = Mutex::new(POLICIES.split_whitespace());
    let next = || policies.lock().next();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| std::iter::from_fn(next).for_each(|policy| run(policy, test)));
        }
    });
}

/// Runs `test` on a thread of its own, so that a hang is a failure.
pub fn run(policy: &'static str, test: impl Fn(&Rig) + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    // A panic's message names the thread, and so the policy.
    let thread = thread::Builder::new().name(policy.to_owned()).spawn(move || {
        let _alive = alive;
        let rig = Rig::new(policy);
        test(&rig);
        // An injected clock turns preemption off, so no other test would gain by a second run.
        if rig.asked_for_real_clock.get() {
            test(&Rig { is_preemptive: true, ..rig.fresh() });
        }
    });
    // The limit only tells a hang from a slow machine, so it is far above what any test needs.
    let outcome = ended.recv_timeout(Duration::from_secs(120));
    assert_eq!(outcome, Err(mpsc::RecvTimeoutError::Disconnected), "the test hangs under {policy}");
    thread.unwrap().join().unwrap_or_else(|payload| panic::resume_unwind(payload));
}

pub struct Rig {
    pub policy: &'static str,
    pub executor: Executor,
    pub cpu: Cpu,
    /// Whether an executor on the real clock is preemptive.
    pub is_preemptive: bool,
    asked_for_real_clock: Cell<bool>,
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
        Self {
            policy,
            executor: builder.build().unwrap(),
            cpu,
            is_preemptive: false,
            asked_for_real_clock: Cell::new(false),
        }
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
        self.asked_for_real_clock.set(true);
        if self.is_preemptive { builder(self.policy).preemptive() } else { builder(self.policy) }
    }

    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.executor.block_on(future)
    }
}

fn builder(policy: &str) -> Builder {
    Executor::builder().policy(Checked::new(named(policy)))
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
