//! Where the calling thread runs, and how often it has left its CPU.

use std::fs::File;
use std::io::Read;
use std::mem;
use std::time::Duration;

use super::seccomp::survives;
use crate::sys::status::ContextSwitches;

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
        if survives(libc::SYS_sched_setaffinity) {
            // SAFETY: the pointer is to a live set of the size given.
            unsafe { libc::sched_setaffinity(0, mem::size_of_val(&self.0), &self.0) };
        }
    }

    pub(crate) fn cores(&self) -> Vec<usize> {
        // SAFETY: each index is below the size of the set.
        let is_set = |&core: &usize| unsafe { libc::CPU_ISSET(core, &self.0) };
        (0..libc::CPU_SETSIZE as usize).filter(is_set).collect()
    }
}

/// The counts of the calling thread. It costs a system call.
pub(crate) fn context_switches() -> Option<ContextSwitches> {
    // SAFETY: a `rusage` holds only integers, for which all zeros is valid.
    let mut usage: libc::rusage = unsafe { mem::zeroed() };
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
    let mut file = File::open("/proc/thread-self/schedstat").ok()?;
    let length = file.read(&mut line).ok()?;
    let nanos = str::from_utf8(&line[..length]).ok()?.split(' ').nth(1)?;
    nanos.parse().ok().map(Duration::from_nanos)
}
