//! Stands in for `linux.rs` on systems without per-thread timers. The kernel's time slicing takes over.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::sync::primitives::{AtomicU32, Condvar, Mutex};

pub(super) const DEFAULT_SIGNAL: i32 = 0;

pub(super) fn install(_signal: i32, _on_tick: fn()) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[derive(Clone, Copy)]
pub(super) struct Thread;

impl Thread {
    pub(super) fn current() -> Self {
        Self
    }

    pub(super) fn cpu_time(self) -> Option<Duration> {
        None
    }

    pub(super) fn is_runnable(self) -> bool {
        false
    }

    pub(super) fn pin_to(self, _core: usize) {}
}

pub(super) struct Timer;

impl Timer {
    pub(super) fn on_wall_clock(_signal: i32) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn on_cpu_clock(_signal: i32) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn set(&self, _after: Duration) {}
}

/// It is made of a lock, which is safe since no signal handler uses it.
#[derive(Default)]
pub(super) struct Futex {
    pub(super) word: AtomicU32,
    lock: Mutex<()>,
    changed: Condvar,
}

impl Futex {
    pub(super) fn wait(&self, expected: u32, timeout: Duration) {
        let mut guard = self.lock.lock();
        if self.word.load(Relaxed) == expected {
            self.changed.wait_for(&mut guard, timeout);
        }
    }

    pub(super) fn wake_all(&self) {
        drop(self.lock.lock());
        self.changed.notify_all();
    }
}

pub(super) enum IoWatch {}

impl IoWatch {
    pub(super) fn new(_epoll: i32) -> Option<Self> {
        None
    }

    pub(super) fn is_ready(&self) -> bool {
        match *self {}
    }

    pub(super) fn wait(&self, _wants_io: bool, _timeout: Duration) -> bool {
        match *self {}
    }

    pub(super) fn interrupt(&self) {
        match *self {}
    }
}
