//! Telling other processes which cores this one has claimed.
//!
//! A process holds a shared advisory lock on the sysfs directory of each core that it has claimed,
//! so a core is free if an exclusive lock can be had. That needs no privilege and writes nothing,
//! and the kernel lets go when the process dies. Containers have a sysfs each, so they do not see
//! one another's locks. In each function, `cores` is the directory that holds those of the cores.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

/// The longest wait for another process to choose its cores. It may have been stopped midway.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// The right to choose cores, which one process has at a time. Two that start together would
/// otherwise both find the same core free.
pub(super) struct ChoiceLock(File);

impl ChoiceLock {
    /// `None` if the system has no such lock, or another process keeps it for too long.
    pub(super) fn acquire(cores: &Path) -> Option<Self> {
        let directory = File::open(cores).ok()?;
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            match directory.try_lock() {
                Ok(()) => return Some(Self(directory)),
                Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                    thread::sleep(POLL_INTERVAL);
                }
                Err(_) => return None,
            }
        }
    }
}

impl Drop for ChoiceLock {
    fn drop(&mut self) {
        // Closing is not enough if another thread has just forked, since the child shares the lock.
        let _ = self.0.unlock();
    }
}

/// Marks a core as claimed until it is dropped.
pub(super) struct CoreLock {
    _directory: File,
}

impl CoreLock {
    /// `None` if the system has no such lock.
    pub(super) fn acquire(cores: &Path, core: usize) -> Option<Self> {
        let directory = open(cores, core)?;
        directory.try_lock_shared().ok()?;
        Some(Self { _directory: directory })
    }

    /// Whether any process has marked `core`.
    pub(super) fn is_held(cores: &Path, core: usize) -> bool {
        let Some(directory) = open(cores, core) else { return false };
        let outcome =
            directory.try_lock().and_then(|()| directory.unlock().map_err(TryLockError::Error));
        matches!(outcome, Err(TryLockError::WouldBlock))
    }
}

fn open(cores: &Path, core: usize) -> Option<File> {
    File::open(cores.join(format!("cpu{core}"))).ok()
}
