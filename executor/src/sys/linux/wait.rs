//! Sleeping until a timer rings, or a word changes.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use super::call::{once, timespec};

/// A timer that one thread waits for. Any other can move it without waking that.
#[derive(Default)]
pub(crate) struct Alarm(OnceLock<File>);

impl Alarm {
    /// It does nothing until this has been called.
    pub(crate) fn open(&self) -> io::Result<()> {
        // SAFETY: the call takes only numbers, and a descriptor that it gives is ours alone.
        let file = unsafe {
            let number = libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC);
            (number >= 0).then(|| File::from_raw_fd(number))
        };
        file.map(|file| drop(self.0.set(file))).ok_or_else(io::Error::last_os_error)
    }

    /// Makes it ring once, `after` that time, and no sooner. Signal-safe.
    pub(crate) fn set(&self, after: Duration) {
        let (once, Some(file)) = (once(after), self.0.get()) else { return };
        // SAFETY: the pointer is to a live value.
        unsafe { libc::timerfd_settime(file.as_raw_fd(), 0, &once, ptr::null_mut()) };
    }

    /// Sleeps until it rings. It may return early.
    pub(crate) fn wait(&self) {
        self.0.get().map(|mut file| file.read(&mut [0; 8]));
    }
}

#[derive(Default)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU32,
}

impl Futex {
    /// Sleeps if the word is `expected`, for at most `timeout`. It may return early. Signal-safe.
    pub(crate) fn wait(&self, expected: u32, timeout: Option<Duration>) {
        let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        let timeout = timeout.map(timespec);
        let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: each pointer is null or to a live value, which the kernel only reads.
        unsafe { libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, expected, timeout) };
    }

    /// Signal-safe.
    pub(crate) fn wake(&self) {
        let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the pointer is to a live word, which the kernel uses only as a key.
        unsafe { libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, i32::MAX) };
    }
}
