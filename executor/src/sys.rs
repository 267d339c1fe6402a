//! Every system call that we make ourselves, each with a portable fallback.
//!
//! `--cfg quantime_portable` selects the fallbacks on any system, to test them.

#![allow(unsafe_code)]

pub(crate) use self::affinity::{CAN_PIN, PinGuard, current_core};
pub(crate) use self::cpu_clock::thread_cpu_time;

/// The cores that the calling thread may run on.
pub(crate) fn allowed_cores() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod affinity {
    use std::mem;

    pub(crate) const CAN_PIN: bool = true;

    pub(crate) fn current_core() -> Option<usize> {
        // SAFETY: the call takes no arguments and has no preconditions.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    /// Holds the calling thread on one core, and restores its mask when dropped.
    pub(crate) struct PinGuard {
        original: libc::cpu_set_t,
    }

    impl PinGuard {
        pub(crate) fn new(core: usize) -> Option<Self> {
            // SAFETY: a `cpu_set_t` is an array of integers, for which all zeros is valid.
            let mut original: libc::cpu_set_t = unsafe { mem::zeroed() };
            // SAFETY: the pointer is to a live set of the size given.
            let status =
                unsafe { libc::sched_getaffinity(0, mem::size_of_val(&original), &mut original) };
            let pinned =
                status == 0 && core_affinity::set_for_current(core_affinity::CoreId { id: core });
            pinned.then(|| Self { original })
        }
    }

    impl Drop for PinGuard {
        fn drop(&mut self) {
            // It fails only if all those cores have gone, and then the system has moved us anyway.
            // SAFETY: the pointer is to a live set of the size given.
            unsafe { libc::sched_setaffinity(0, mem::size_of_val(&self.original), &self.original) };
        }
    }
}

/// macOS cannot pin, and `core_affinity` cannot undo a pin elsewhere.
#[cfg(not(all(target_os = "linux", not(quantime_portable))))]
mod affinity {
    pub(crate) const CAN_PIN: bool = false;

    pub(crate) fn current_core() -> Option<usize> {
        None
    }

    pub(crate) enum PinGuard {}

    impl PinGuard {
        pub(crate) fn new(_core: usize) -> Option<Self> {
            None
        }
    }
}

#[cfg(all(any(target_os = "linux", target_os = "macos"), not(quantime_portable)))]
mod cpu_clock {
    use std::time::Duration;

    /// The CPU time that the calling thread has used. It costs a system call.
    pub(crate) fn thread_cpu_time() -> Option<Duration> {
        // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
        let mut time: libc::timespec = unsafe { std::mem::zeroed() };
        // SAFETY: the pointer is to a live `timespec`.
        if unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) } != 0 {
            return None;
        }
        Some(Duration::new(time.tv_sec.try_into().ok()?, time.tv_nsec.try_into().ok()?))
    }
}

/// Windows counts thread time in ticks of about 15 ms, too coarse to correct a slice.
#[cfg(not(all(any(target_os = "linux", target_os = "macos"), not(quantime_portable))))]
mod cpu_clock {
    pub(crate) fn thread_cpu_time() -> Option<std::time::Duration> {
        None
    }
}
