//! What the system says of a thread, in the same terms everywhere.

use std::time::Duration;

#[derive(Clone, Copy)]
pub(crate) struct ThreadStatus {
    /// Whether it is running, or waits only for a CPU.
    pub(crate) is_runnable: bool,
    /// Whether it is in a sleep that a signal would end.
    pub(crate) is_interruptible: bool,
    /// The CPU that it is on, waits for, or was last on.
    #[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
    pub(super) cpu: usize,
    /// Whether it waits for the reader's CPU, so that it is neither asleep in a call nor able to begin one.
    pub(crate) waits_here: bool,
}

/// How often a thread has left the CPU.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ContextSwitches {
    /// To sleep or to block.
    pub(crate) voluntary: u64,
    /// Because the system took the CPU away.
    pub(crate) involuntary: u64,
}

/// The CPU time that the calling thread has used. It costs a system call.
pub(crate) fn thread_cpu_time() -> Option<Duration> {
    cpu_time(false)
}

pub(crate) fn process_cpu_time() -> Option<Duration> {
    cpu_time(true)
}

#[cfg(all(any(target_os = "linux", target_os = "macos"), not(quantime_portable)))]
fn cpu_time(of_process: bool) -> Option<Duration> {
    let clock =
        if of_process { libc::CLOCK_PROCESS_CPUTIME_ID } else { libc::CLOCK_THREAD_CPUTIME_ID };
    // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
    let mut time: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is to a live `timespec`.
    if unsafe { libc::clock_gettime(clock, &mut time) } != 0 {
        return None;
    }
    Some(Duration::new(time.tv_sec.try_into().ok()?, time.tv_nsec.try_into().ok()?))
}

/// Windows counts thread time in ticks of about 15 ms, too coarse to correct a slice.
#[cfg(not(all(any(target_os = "linux", target_os = "macos"), not(quantime_portable))))]
fn cpu_time(_of_process: bool) -> Option<Duration> {
    None
}

/// Has the process call `hook` when `main` returns, or at a call of `exit`.
pub(crate) fn at_exit(hook: extern "C" fn()) {
    // SAFETY: this is the signature that the C standard gives it.
    unsafe extern "C" {
        safe fn atexit(hook: extern "C" fn()) -> std::ffi::c_int;
    }
    atexit(hook);
}
