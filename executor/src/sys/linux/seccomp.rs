//! Keeping away from system calls for which a seccomp filter would kill the process.
//!
//! A filter cannot be read, and systemd's kill by default. So under any filter, a child process first tries
//! each call that a program on tokio would not make.

use std::sync::OnceLock;

const UNUSUAL: [libc::c_long; 6] = [
    libc::SYS_sched_getattr,
    libc::SYS_sched_setattr,
    libc::SYS_sched_setscheduler,
    libc::SYS_sched_setaffinity,
    libc::SYS_process_vm_readv,
    libc::SYS_timer_create,
];

static FATAL: OnceLock<Vec<libc::c_long>> = OnceLock::new();

/// Finds out which calls are fatal. Call it before [`survives`].
pub(crate) fn probe_filter() {
    FATAL.get_or_init(|| {
        // SAFETY: the call takes only numbers.
        let is_filtered = unsafe { libc::prctl(libc::PR_GET_SECCOMP) } > 0;
        if !is_filtered || child_survives(&UNUSUAL) {
            return Vec::new();
        }
        UNUSUAL.into_iter().filter(|&call| !child_survives(&[call])).collect()
    });
}

/// Signal-safe.
pub(super) fn survives(call: libc::c_long) -> bool {
    FATAL.get().is_none_or(|fatal| !fatal.contains(&call))
}

fn child_survives(calls: &[libc::c_long]) -> bool {
    let mut status = 0;
    // SAFETY: with no flags, `clone` copies the process as `fork` does, but runs no handler and sends no
    // `SIGCHLD`. The child makes only system calls, whose arguments of zero do nothing, and dumps no core.
    unsafe {
        match libc::syscall(libc::SYS_clone, 0, 0, 0, 0, 0) as libc::pid_t {
            0 => {
                libc::prctl(libc::PR_SET_DUMPABLE, 0);
                libc::signal(libc::SIGSYS, libc::SIG_DFL);
                calls.iter().for_each(|&call| _ = libc::syscall(call, 0, 0, 0, 0, 0, 0));
                libc::_exit(0)
            }
            ..0 => false,
            child => {
                let is_interrupted = || *libc::__errno_location() == libc::EINTR;
                while libc::waitpid(child, &mut status, libc::__WALL) < 0 && is_interrupted() {}
                status == 0
            }
        }
    }
}
