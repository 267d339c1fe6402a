//! Linux's futex. Both calls are plain system calls, so a signal handler may make them.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Futex {
    pub(crate) word: AtomicU32,
}

impl Futex {
    /// Sleeps if the word is `expected`, for at most `timeout`. It may return early.
    pub(crate) fn wait(&self, expected: u32, timeout: Duration) {
        let timeout = timespec(timeout);
        let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: both pointers are to live values, which the kernel only reads.
        unsafe {
            libc::syscall(
                libc::SYS_futex,
                self.word.as_ptr(),
                operation,
                expected,
                ptr::from_ref(&timeout),
            )
        };
    }

    pub(crate) fn wake_all(&self) {
        let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the pointer is to a live word, which the kernel uses only as a key.
        unsafe { libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, i32::MAX) };
    }
}

pub(crate) fn timespec(span: Duration) -> libc::timespec {
    // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    time.tv_sec = span.as_secs() as _;
    time.tv_nsec = span.subsec_nanos() as _;
    time
}
