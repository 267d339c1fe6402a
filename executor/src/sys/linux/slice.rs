//! Asking the kernel for a time slice.

use std::time::Duration;

use super::call::check;
use super::seccomp::survives;

/// The first version of the kernel's `sched_attr`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Attributes {
    size: u32,
    policy: u32,
    flags: u64,
    nice: i32,
    priority: u32,
    slice: u64,
    deadline: u64,
    period: u64,
}

impl Attributes {
    fn current() -> Option<Self> {
        let calls =
            [libc::SYS_sched_getattr, libc::SYS_sched_setattr, libc::SYS_sched_setscheduler];
        let mut own = calls.into_iter().all(survives).then(Self::default)?;
        // SAFETY: the pointer is to a live value of the size given, with the kernel's layout.
        check(unsafe {
            libc::syscall(libc::SYS_sched_getattr, 0, &raw mut own, size_of::<Self>(), 0)
        })
        .ok()
        .map(|()| own)
    }

    fn apply(self) {
        // SAFETY: the pointer is to a live value with the kernel's layout, which holds its own size.
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const self, 0) };
    }
}

/// Asks for a time slice for the calling thread, until it is dropped. A thread that wakes goes ahead of
/// one with a longer slice, and their shares of the CPU stay as they are. It needs Linux 6.12.
pub(crate) struct TimeSlice(Option<Attributes>);

impl TimeSlice {
    pub(super) fn is_granted(&self) -> bool {
        self.0.is_some()
    }

    /// With it, a thread goes ahead of every other when it wakes.
    pub(crate) fn shortest() -> Self {
        Self::request(Duration::from_micros(100))
    }

    pub(super) fn request(slice: Duration) -> Self {
        // New threads must not inherit the slice. The flag for that would also take a raised priority from them.
        let is_plain = |own: &Attributes| own.policy == libc::SCHED_OTHER as u32 && own.nice >= 0;
        let flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
        Self(Attributes::current().filter(is_plain).inspect(|&own| {
            Attributes { flags, slice: slice.as_nanos() as u64, ..own }.apply();
        }))
    }
}

impl Drop for TimeSlice {
    fn drop(&mut self) {
        if let (Some(before), Some(now)) = (self.0, Attributes::current()) {
            // Only a privileged thread may clear the flag, so the second call may fail.
            Attributes { slice: before.slice, ..now }.apply();
            Attributes { slice: before.slice, flags: before.flags, ..now }.apply();
        }
    }
}
