//! Pools under every policy, and ways to hold a core.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{panic, thread};

use quantime::{Builder, checkpoint, policy};

/// Every policy in the catalog.
pub fn policies() -> Vec<String> {
    policy::catalog().iter().map(|entry| entry.name.replace(":N", ":2")).collect()
}

pub fn pool(policy: &str, cores: usize) -> Builder {
    configure(crate::mode::builder(), policy, cores)
}

/// A pool that is never preemptive, for a test that tells a core by its thread.
pub fn cooperative_pool(policy: &str, cores: usize) -> Builder {
    configure(quantime::Executor::builder(), policy, cores)
}

fn configure(builder: Builder, policy: &str, cores: usize) -> Builder {
    let builder = builder.policy(policy::Checked::new(policy::parse(policy).unwrap())).cores(cores);
    builder.unpinned().on_overrun(Duration::MAX, |_| ())
}

/// Runs `test` on a thread of its own, so that a hang is a failure that names its `case`.
pub fn in_time(case: &str, test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::Builder::new().name(case.to_owned()).spawn(move || {
        let _alive = alive;
        test();
    });
    // The limit only tells a hang from a slow machine, so it is far above what any test needs.
    let outcome = ended.recv_timeout(Duration::from_secs(120));
    assert_eq!(outcome, Err(mpsc::RecvTimeoutError::Disconnected), "{case} hangs");
    thread.unwrap().join().unwrap_or_else(|payload| panic::resume_unwind(payload));
}

pub fn under_each_policy(test: fn(&str)) {
    for policy in policies() {
        in_time(&policy.clone(), move || test(&policy));
    }
}

#[derive(Clone, Default)]
pub struct Flag(Arc<AtomicBool>);

impl Flag {
    pub fn raise(&self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// Holds the thread, as a long poll does.
    pub fn block(&self) {
        while !self.is_raised() {
            thread::sleep(Duration::from_micros(200));
        }
    }

    /// Computes, with checkpoints.
    pub async fn compute(self) {
        while !self.is_raised() {
            checkpoint().await;
        }
    }

    /// Waits without the core.
    pub async fn wait(&self) {
        while !self.is_raised() {
            quantime::time::sleep(Duration::from_micros(200)).await;
        }
    }
}
