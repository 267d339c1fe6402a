//! Stands in for `linux.rs` on other systems. No thread is ever stopped, so the kernel shares the CPU.

use std::io;
use std::num::NonZeroU16;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::status::{ContextSwitches, ThreadStatus};
use crate::primitives::{AtomicU32, Condvar, Mutex};

pub(crate) fn install_handler(
    _chosen: Option<i32>,
    _handler: fn(i32, Option<NonZeroU16>),
) -> io::Result<i32> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn raise(_signal: i32) {}

pub(crate) fn probe_filter() {}

pub(crate) fn threads_but(_known: &[&OsThread]) -> Vec<(String, Duration)> {
    Vec::new()
}

/// macOS cannot pin, and elsewhere a pin cannot be undone.
pub(crate) const CAN_PIN: bool = false;

pub(crate) fn current_core() -> Option<usize> {
    None
}

#[derive(Clone, Copy)]
pub(crate) enum Affinity {}

impl Affinity {
    pub(crate) fn current() -> Option<Self> {
        None
    }

    pub(crate) fn apply(&self) {}

    pub(crate) fn cores(&self) -> Vec<usize> {
        Vec::new()
    }
}

pub(crate) fn context_switches() -> Option<ContextSwitches> {
    None
}

pub(crate) fn run_queue_wait() -> Option<Duration> {
    None
}

#[derive(Default)]
pub(crate) struct OsThread {}

pub(crate) enum Listener {}

impl OsThread {
    pub(crate) fn attach(&self) {}

    pub(crate) fn listen(&self, _signal: i32) -> io::Result<Listener> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn give_way(&self) -> TimeSlice {
        TimeSlice
    }

    pub(crate) fn sleep_politely(&self, sleep: impl FnOnce()) {
        sleep();
    }

    pub(crate) fn cpu_time(&self) -> Option<Duration> {
        None
    }

    pub(crate) fn interrupt(&self) -> bool {
        false
    }

    pub(crate) fn has_run(&self) -> bool {
        false
    }

    pub(crate) fn interrupt_when_computing(&self) {}

    pub(crate) fn pin_to(&self, _cpu: usize) {}

    pub(crate) fn may_wait_for_lock(&self) -> bool {
        false
    }
}

#[derive(Default)]
pub(crate) struct StatusReader {}

impl StatusReader {
    pub(crate) fn follow(&mut self, _thread: &OsThread) -> Option<ThreadStatus> {
        None
    }

    pub(crate) fn read(&mut self, _thread: &OsThread) -> Option<ThreadStatus> {
        None
    }
}

pub(crate) struct TimeSlice;

impl TimeSlice {
    pub(crate) fn shortest() -> Self {
        Self
    }
}

#[derive(Default)]
pub(crate) struct Alarm {
    rings_at: parking_lot::Mutex<Option<Instant>>,
    moved: parking_lot::Condvar,
}

impl Alarm {
    pub(crate) fn open(&self) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn set(&self, after: Duration) {
        *self.rings_at.lock() = Some(Instant::now() + after);
        self.moved.notify_one();
    }

    pub(crate) fn set_on_beat(&self, _least: Duration, period: Duration) -> Duration {
        self.set(period);
        period
    }

    pub(crate) fn wait(&self) {
        let mut rings_at = self.rings_at.lock();
        while rings_at.take_if(|at| *at <= Instant::now()).is_none() {
            match *rings_at {
                Some(at) => _ = self.moved.wait_until(&mut rings_at, at),
                None => self.moved.wait(&mut rings_at),
            }
        }
    }
}

/// It is made of a lock, which is safe since no signal handler uses it.
#[derive(Default)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU32,
    lock: Mutex<()>,
    changed: Condvar,
}

impl Futex {
    pub(crate) fn wait(&self, expected: u32, timeout: Option<Duration>) {
        let mut guard = self.lock.lock();
        if self.word.load(Relaxed) == expected {
            match timeout {
                Some(timeout) => _ = self.changed.wait_for(&mut guard, timeout),
                None => self.changed.wait(&mut guard),
            }
        }
    }

    pub(crate) fn wake(&self) {
        drop(self.lock.lock());
        self.changed.notify_all();
    }
}
