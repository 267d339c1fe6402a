//! Every system call that we make ourselves, each with a portable fallback.
//!
//! `--cfg quantime_portable` selects the fallbacks on any system, to test them.

#![allow(unsafe_code)]

#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
mod linux;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
mod portable;
mod status;

pub(crate) use self::affinity::{Affinity, CAN_PIN, current_core};
pub(crate) use self::cpu_clock::thread_cpu_time;
#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
pub(crate) use self::linux::*;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
pub(crate) use self::portable::*;
pub(crate) use self::switches::{context_switches, run_queue_wait};

/// How often a thread has left the CPU.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ContextSwitches {
    /// To sleep or to block.
    pub(crate) voluntary: u64,
    /// Because the system took the CPU away.
    pub(crate) involuntary: u64,
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod affinity {
    use std::mem;

    pub(crate) const CAN_PIN: bool = true;

    pub(crate) fn current_core() -> Option<usize> {
        // SAFETY: the call takes no arguments and has no preconditions.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    /// The cores that a thread may run on.
    #[derive(Clone, Copy)]
    pub(crate) struct Affinity(libc::cpu_set_t);

    impl Affinity {
        pub(crate) fn current() -> Option<Self> {
            // SAFETY: a `cpu_set_t` is an array of integers, for which all zeros is valid.
            let mut set: libc::cpu_set_t = unsafe { mem::zeroed() };
            // SAFETY: the pointer is to a live set of the size given.
            let status = unsafe { libc::sched_getaffinity(0, mem::size_of_val(&set), &mut set) };
            (status == 0).then_some(Self(set))
        }

        /// It fails only if all those cores have gone, and then the system has moved us anyway.
        pub(crate) fn apply(&self) {
            // SAFETY: the pointer is to a live set of the size given.
            unsafe { libc::sched_setaffinity(0, mem::size_of_val(&self.0), &self.0) };
        }

        pub(crate) fn cores(&self) -> Vec<usize> {
            // SAFETY: each index is below the size of the set.
            let is_set = |&core: &usize| unsafe { libc::CPU_ISSET(core, &self.0) };
            (0..libc::CPU_SETSIZE as usize).filter(is_set).collect()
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

    #[derive(Clone, Copy)]
    pub(crate) enum Affinity {}

    impl Affinity {
        pub(crate) fn current() -> Option<Self> {
            None
        }

        pub(crate) fn apply(&self) {}

        pub(crate) fn cores(&self) -> Vec<usize> {
            Vec::new()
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

#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod switches {
    use std::time::Duration;

    use super::ContextSwitches;

    /// The counts of the calling thread. It costs a system call.
    pub(crate) fn context_switches() -> Option<ContextSwitches> {
        // SAFETY: a `rusage` holds only integers, for which all zeros is valid.
        let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
        // SAFETY: the pointer is to a live `rusage`.
        if unsafe { libc::getrusage(libc::RUSAGE_THREAD, &mut usage) } != 0 {
            return None;
        }
        Some(ContextSwitches {
            voluntary: usage.ru_nvcsw.try_into().ok()?,
            involuntary: usage.ru_nivcsw.try_into().ok()?,
        })
    }

    /// How long the calling thread has been runnable without a CPU. It takes some microseconds.
    pub(crate) fn run_queue_wait() -> Option<Duration> {
        let mut line = [0; 64];
        let mut file = std::fs::File::open("/proc/thread-self/schedstat").ok()?;
        let length = std::io::Read::read(&mut file, &mut line).ok()?;
        let nanos = str::from_utf8(&line[..length]).ok()?.split(' ').nth(1)?;
        nanos.parse().ok().map(Duration::from_nanos)
    }
}

/// Other systems do not count them for one thread.
#[cfg(not(all(target_os = "linux", not(quantime_portable))))]
mod switches {
    pub(crate) fn context_switches() -> Option<super::ContextSwitches> {
        None
    }

    pub(crate) fn run_queue_wait() -> Option<std::time::Duration> {
        None
    }
}
