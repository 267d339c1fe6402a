//! Sleeping until a timer rings, or a word changes.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::call::{once, read_clock, timespec};

/// A timer that one thread waits for. Any other can move it without waking that.
///
/// The kernel programs the CPU's timer after each ring, and again for any timer that comes sooner than all
/// others. In a virtual machine each costs about 10 µs. So a second timer, for which nobody waits, books the
/// next ring of a steady beat before the present one has come.
#[derive(Default)]
pub(crate) struct Alarm {
    timers: OnceLock<[File; 2]>,
    /// In nanoseconds of the monotonic clock.
    booked: AtomicU64,
}

impl Alarm {
    /// It does nothing until this has been called.
    pub(crate) fn open(&self) -> io::Result<()> {
        // SAFETY: the call takes only numbers, and a descriptor that it gives is ours alone.
        let timer = || unsafe {
            let number = libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC);
            (number >= 0).then(|| File::from_raw_fd(number)).ok_or_else(io::Error::last_os_error)
        };
        drop(self.timers.set([timer()?, timer()?]));
        Ok(())
    }

    /// Makes it ring once, `after` that time, and no sooner. Signal-safe.
    pub(crate) fn set(&self, after: Duration) {
        self.timers.get().inspect(|[ringing, _]| set_timer(ringing, 0, after));
    }

    /// Makes it ring once, on a beat of this `period`, and no sooner than `least`. Gives the time until then.
    pub(crate) fn set_on_beat(&self, least: Duration, period: Duration) -> Duration {
        let (Some([ringing, booking]), Some(now)) =
            (self.timers.get(), read_clock(libc::CLOCK_MONOTONIC))
        else {
            return period;
        };
        let booked = Duration::from_nanos(self.booked.load(Relaxed));
        let fits = |at: &Duration| (now + least..=now + period + least).contains(at);
        let at = [booked, booked.saturating_sub(period)].into_iter().filter(fits).min();
        let at = at.unwrap_or(now + period);
        set_timer(ringing, libc::TFD_TIMER_ABSTIME, at);
        set_timer(booking, libc::TFD_TIMER_ABSTIME, at + period);
        self.booked.store((at + period).as_nanos() as u64, Relaxed);
        at - now
    }

    /// Sleeps until it rings. It may return early.
    pub(crate) fn wait(&self) {
        self.timers.get().map(|[ringing, _]| { ringing }.read(&mut [0; 8]));
    }
}

fn set_timer(timer: &File, flags: i32, time: Duration) {
    // SAFETY: the pointer is to a live value.
    unsafe { libc::timerfd_settime(timer.as_raw_fd(), flags, &once(time), ptr::null_mut()) };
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
