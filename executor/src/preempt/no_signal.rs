//! Stands in for `signal.rs` on systems without per-thread timers. The kernel's time slicing takes over.

use std::io;
use std::sync::Arc;

use super::baton::Baton;

pub(super) const DEFAULT_SIGNAL: i32 = 0;

pub(super) fn install(_signal: i32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[derive(Clone, Copy)]
pub(super) struct WorkerClock;

impl WorkerClock {
    pub(super) fn of_this_thread() -> Self {
        Self
    }
}

pub(super) enum Ticker {}

impl Ticker {
    pub(super) fn new(_baton: Arc<Baton>, _worker: WorkerClock, _signal: i32) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn run<R>(&self, _poll: impl FnOnce() -> R) -> R {
        match *self {}
    }
}

pub(super) fn leave_core<R>(body: impl FnOnce() -> R) -> R {
    body()
}
