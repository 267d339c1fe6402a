//! What the tests share.

use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use quantime::{ClassMetrics, Handle};

const PATIENCE: Duration = Duration::from_secs(120);

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Runs the calling test again in a process of its own, with these `variables`, and gives its standard error.
/// In that process it runs `test`, and gives `None`.
pub fn in_own_process(variables: &[(&str, &str)], test: impl FnOnce()) -> Option<String> {
    if env::var_os("QUANTIME_TEST_CHILD").is_some() {
        test();
        return None;
    }
    let mut child = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture", "--test-threads=1"])
        .env("QUANTIME_TEST_CHILD", "1")
        .envs(variables.iter().copied())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let errors = child.stderr.take().unwrap();
    let (errors, start) = (thread::spawn(|| io::read_to_string(errors)), Instant::now());
    while child.try_wait().unwrap().is_none() && start.elapsed() < PATIENCE {
        thread::sleep(ms(5));
    }
    child.kill().unwrap();
    let (status, errors) = (child.wait().unwrap(), errors.join().unwrap().unwrap());
    assert!(status.success(), "{status}: {errors}");
    Some(errors)
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// Uses at least `time` of the CPU, on any system. A longer gap between two readings is no progress.
pub fn compute(time: Duration) {
    let (mut done, mut last) = (Duration::ZERO, Instant::now());
    while done < time {
        let step = std::mem::replace(&mut last, Instant::now());
        done += (last - step).min(Duration::from_micros(2));
    }
}

pub async fn until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "the test hangs");
        tokio::time::sleep(ms(1)).await;
    }
}

/// The figures of a class, once that many of its jobs have ended.
pub async fn ended(executor: &Handle, class: &str, jobs: u64) -> ClassMetrics {
    let read = || executor.metrics().unwrap().class(class).cloned().unwrap_or_default();
    until(|| read().finished + read().cancelled >= jobs).await;
    read()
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

    pub fn spin(&self) {
        while !self.is_set() {
            compute(Duration::from_micros(20));
        }
    }
}
