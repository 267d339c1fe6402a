//! A futex made of a lock, for systems that have none, where no signal handler uses it.

use std::time::Duration;

use super::primitives::{AtomicU32, Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU32,
    lock: Mutex<()>,
    changed: Condvar,
}

impl Futex {
    /// Sleeps if the word is `expected`, for at most `timeout`. It may return early.
    pub(crate) fn wait(&self, expected: u32, timeout: Duration) {
        let mut guard = self.lock.lock();
        if self.word.load(std::sync::atomic::Ordering::Relaxed) == expected {
            self.changed.wait_for(&mut guard, timeout);
        }
    }

    pub(crate) fn wake_all(&self) {
        drop(self.lock.lock());
        self.changed.notify_all();
    }
}
