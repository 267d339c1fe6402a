//! The arguments and results of system calls.

use std::time::Duration;
use std::{io, mem};

pub(super) fn check(status: libc::c_long) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub(super) fn timespec(span: Duration) -> libc::timespec {
    // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
    let mut time: libc::timespec = unsafe { mem::zeroed() };
    time.tv_sec = span.as_secs().min(i32::MAX as u64) as _;
    time.tv_nsec = span.subsec_nanos() as _;
    time
}

/// A time of zero would turn the timer off.
pub(super) fn once(after: Duration) -> libc::itimerspec {
    let it_value = timespec(after.max(Duration::from_nanos(1)));
    libc::itimerspec { it_interval: timespec(Duration::ZERO), it_value }
}

pub(super) fn read_clock(clock: libc::clockid_t) -> Option<Duration> {
    let mut time = timespec(Duration::ZERO);
    // SAFETY: the pointer is to a live `timespec`.
    let status = unsafe { libc::clock_gettime(clock, &mut time) };
    (status == 0).then(|| Duration::new(time.tv_sec as _, time.tv_nsec as _))
}
