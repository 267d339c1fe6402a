//! The signal's handler, and the system calls that preemption needs.
//!
//! The handler is installed once for the process, with `SA_RESTART`, and is never removed. It runs
//! with the signal masked, preserves `errno`, and ignores a signal that no timer sent.
//!
//! A function that is marked *signal-safe* allocates nothing and takes no lock. It calls only
//! `clock_gettime`, `timer_settime`, `poll` and `write`, which signal-safety(7) lists, or makes the
//! `futex` system call, which touches no state of the C library.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::time::Duration;
use std::{mem, ptr};

use parking_lot::Mutex;

/// The kernel ignores it by default, and few programs use it. Go preempts with it too.
pub(super) const DEFAULT_SIGNAL: i32 = libc::SIGURG;

static ON_TICK: OnceLock<fn()> = OnceLock::new();

/// Has a timer's `signal` call `on_tick`, which must be signal-safe and the same in every call.
///
/// # Errors
///
/// `AlreadyExists` if the signal has another handler, and `InvalidInput` if it cannot have ours.
pub(super) fn install(signal: i32, on_tick: fn()) -> io::Result<()> {
    static INSTALLING: Mutex<()> = Mutex::new(());
    let faults =
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS];
    if faults.contains(&signal) {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let _one_at_a_time = INSTALLING.lock();
    ON_TICK.get_or_init(|| on_tick);
    let handler = on_signal as extern "C" fn(_, _, _) as libc::sighandler_t;
    // SAFETY: all zeros is a valid `sigaction`, with an empty mask, and both pointers are to live
    // ones. The handler has the signature that the flags imply, and is async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        check(libc::sigaction(signal, ptr::null(), &mut action))?;
        if ![libc::SIG_DFL, libc::SIG_IGN, handler].contains(&action.sa_sigaction) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        action = mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART | libc::SA_SIGINFO;
        check(libc::sigaction(signal, &action, ptr::null_mut()))
    }
}

extern "C" fn on_signal(_signal: i32, info: *const libc::siginfo_t, _context: *mut libc::c_void) {
    // A stray signal must not be a thread's first use of a thread-local, which may allocate in a shared library.
    // SAFETY: under `SA_SIGINFO` the kernel passes a valid pointer.
    if unsafe { (*info).si_code } != libc::SI_TIMER {
        return;
    }
    // SAFETY: the pointer is to this thread's `errno`, which lives as long as the thread.
    let errno = unsafe { libc::__errno_location().read() };
    if let Some(on_tick) = ON_TICK.get() {
        on_tick();
    }
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
}

fn check(status: i32) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn timespec(span: Duration) -> libc::timespec {
    // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
    let mut time: libc::timespec = unsafe { mem::zeroed() };
    time.tv_sec = span.as_secs() as _;
    time.tv_nsec = span.subsec_nanos() as _;
    time
}

/// Lets any thread read this one's CPU clock, or pin it.
#[derive(Clone, Copy)]
pub(super) struct Thread {
    id: libc::pid_t,
    clock: Option<libc::clockid_t>,
}

impl Thread {
    pub(super) fn current() -> Self {
        let mut clock = 0;
        // SAFETY: the thread is the caller, so it is alive, the pointer is to a live id, and
        // `gettid` has no preconditions.
        unsafe {
            let status = libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
            Self { id: libc::syscall(libc::SYS_gettid) as _, clock: (status == 0).then_some(clock) }
        }
    }

    /// It is `None` once the thread has ended. Signal-safe.
    pub(super) fn cpu_time(self) -> Option<Duration> {
        let mut time = timespec(Duration::ZERO);
        // SAFETY: the pointer is to a live `timespec`. The kernel refuses a stale id.
        let status = unsafe { libc::clock_gettime(self.clock?, &mut time) };
        (status == 0).then(|| Duration::new(time.tv_sec as _, time.tv_nsec as _))
    }

    /// Whether it is running, or waits only for a CPU. It takes some tens of microseconds.
    pub(super) fn is_runnable(self) -> bool {
        let stat = std::fs::read(format!("/proc/self/task/{}/stat", self.id)).unwrap_or_default();
        // The state follows the thread's name, which is in brackets and may hold any byte.
        stat.rsplit(|&byte| byte == b')').next().is_some_and(|rest| rest.starts_with(b" R"))
    }

    /// The thread must be alive. If the system refuses, it stays where it may run now.
    pub(super) fn pin_to(self, core: usize) {
        // SAFETY: all zeros is a valid set, `CPU_SET` checks its index, and the pointer is to a
        // live set of the size given.
        unsafe {
            let mut set: libc::cpu_set_t = mem::zeroed();
            libc::CPU_SET(core, &mut set);
            libc::sched_setaffinity(self.id, mem::size_of_val(&set), &set);
        }
    }
}

/// A one-shot timer that signals the thread that made it.
pub(super) struct Timer(libc::timer_t);

impl Timer {
    pub(super) fn on_wall_clock(signal: i32) -> io::Result<Self> {
        Self::new(libc::CLOCK_MONOTONIC, signal)
    }

    pub(super) fn on_cpu_clock(signal: i32) -> io::Result<Self> {
        Self::new(libc::CLOCK_THREAD_CPUTIME_ID, signal)
    }

    /// It also unmasks the signal on this thread.
    fn new(clock: libc::clockid_t, signal: i32) -> io::Result<Self> {
        // SAFETY: all zeros is a valid set and a valid `sigevent`, and each pointer is to a live value.
        unsafe {
            let mut set: libc::sigset_t = mem::zeroed();
            libc::sigaddset(&mut set, signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = signal;
            event.sigev_notify_thread_id = Thread::current().id;
            let mut timer = ptr::null_mut();
            check(libc::timer_create(clock, &mut event, &mut timer)).map(|()| Self(timer))
        }
    }

    /// Sets it to fire `after` that time. Zero turns it off. Signal-safe.
    pub(super) fn set(&self, after: Duration) {
        let once =
            libc::itimerspec { it_interval: timespec(Duration::ZERO), it_value: timespec(after) };
        // SAFETY: the timer is alive until `self` is dropped, and the pointer is to a live value.
        unsafe { libc::timer_settime(self.0, 0, &once, ptr::null_mut()) };
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: the timer is alive, and is not used again.
        unsafe { libc::timer_delete(self.0) };
    }
}

#[derive(Default)]
pub(super) struct Futex {
    pub(super) word: AtomicU32,
}

impl Futex {
    /// Sleeps if the word is `expected`, for at most `timeout`. It may return early. Signal-safe.
    pub(super) fn wait(&self, expected: u32, timeout: Duration) {
        let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
        let timeout = timespec(timeout);
        // SAFETY: both pointers are to live values, which the kernel only reads.
        unsafe {
            libc::syscall(
                libc::SYS_futex,
                self.word.as_ptr(),
                operation,
                expected,
                &raw const timeout,
            )
        };
    }

    /// Signal-safe.
    pub(super) fn wake_all(&self) {
        let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the pointer is to a live word, which the kernel uses only as a key.
        unsafe { libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, i32::MAX) };
    }
}

/// Tells when an epoll instance has events, and takes none of them.
pub(super) struct IoWatch {
    epoll: File,
    interruption: File,
}

impl IoWatch {
    /// `epoll` is a descriptor that stays open during the call.
    pub(super) fn new(epoll: i32) -> Option<Self> {
        // SAFETY: each number is a new descriptor, which nothing else owns.
        let own = |number: i32| (number >= 0).then(|| unsafe { File::from_raw_fd(number) });
        // SAFETY: the call takes only numbers, and the kernel checks them.
        let epoll = own(unsafe { libc::fcntl(epoll, libc::F_DUPFD_CLOEXEC, 0) })?;
        // SAFETY: as above.
        let event = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        Some(Self { epoll, interruption: own(event)? })
    }

    /// Signal-safe.
    pub(super) fn is_ready(&self) -> bool {
        poll([Some(&self.epoll)], Duration::ZERO) == [true]
    }

    /// Sleeps for at most `timeout`, until an [`interrupt`](Self::interrupt) or, if it `wants_io`,
    /// an event. Returns whether it found an event.
    pub(super) fn wait(&self, wants_io: bool, timeout: Duration) -> bool {
        let [is_interrupted, is_ready] =
            poll([Some(&self.interruption), wants_io.then_some(&self.epoll)], timeout);
        if is_interrupted {
            let _ = (&self.interruption).read(&mut [0; 8]);
        }
        is_ready
    }

    /// Ends the current `wait`, or else the next. Signal-safe.
    pub(super) fn interrupt(&self) {
        let _ = (&self.interruption).write(&1_u64.to_ne_bytes());
    }
}

/// Says which files can be read, as soon as any can. The timeout is rounded up to a millisecond.
fn poll<const N: usize>(files: [Option<&File>; N], timeout: Duration) -> [bool; N] {
    let mut entries = files.map(|file| libc::pollfd {
        fd: file.map_or(-1, AsRawFd::as_raw_fd),
        events: libc::POLLIN,
        revents: 0,
    });
    let millis = timeout.as_micros().div_ceil(1_000).try_into().unwrap_or(i32::MAX);
    // SAFETY: the pointer is to that many live entries.
    unsafe { libc::poll(entries.as_mut_ptr(), N as _, millis) };
    entries.map(|entry| entry.revents & libc::POLLIN != 0)
}
