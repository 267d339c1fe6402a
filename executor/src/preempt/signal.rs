//! Stopping a carrier with a timer's signal.
//!
//! 1. The handler is installed once for the process, with `SA_RESTART`, and is never removed. On a
//!    thread that is not inside [`Ticker::run`] it does nothing.
//! 2. Each carrier has two one-shot timers that signal that thread alone. One is on the wall clock,
//!    and ends a slice. The other is on the thread's CPU clock, and is used while the poll is in a
//!    blocking call, so that the call is not interrupted again.
//! 3. The handler parks the thread where it stands, by the protocol in `baton.rs`. It never unwinds
//!    and never switches stacks.
//!
//! The handler keeps to signal-safety(7). It allocates nothing, takes no lock, and preserves
//! `errno`. It calls `clock_gettime` and `timer_settime`, which are on that page's list, and makes
//! the `futex` and `getrusage` system calls, which touch no state of the C library. Its
//! thread-locals need no initialisation and have no destructor. The signal is masked while it runs.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::time::Duration;
use std::{io, mem, ptr};

use parking_lot::Mutex;

use super::baton::{Baton, Status};
use crate::sync::{Scoped, is_critical};
use crate::sys::futex::timespec;
use crate::sys::{context_switches, thread_cpu_time};

/// The kernel ignores it by default, and few programs use it. Go preempts with it too.
pub(super) const DEFAULT_SIGNAL: i32 = libc::SIGURG;

/// How soon to try again after a signal in a critical section.
const RETRY: Duration = Duration::from_micros(20);
/// The CPU time after which a poll counts as back from a blocking call. The kernel checks it once a tick.
const UNBLOCKED_AFTER: Duration = Duration::from_micros(100);
/// How often a parked carrier looks whether its worker has stopped, perhaps for a lock that it holds.
const LOOK_EVERY: Duration = Duration::from_millis(4);
/// After this many looks it runs a slice in any case, since a thread that spins does not stop.
const MOST_LOOKS: u32 = 25;

thread_local! {
    static TICKER: Scoped<Ticker> = const { Scoped::new() };
}

/// Installs the handler for `signal`.
///
/// # Errors
///
/// `AlreadyExists` if the signal has another handler, and `InvalidInput` if it cannot have ours.
pub(super) fn install(signal: i32) -> io::Result<()> {
    static INSTALLING: Mutex<()> = Mutex::new(());
    let faults =
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS];
    if faults.contains(&signal) {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let _one_at_a_time = INSTALLING.lock();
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

fn check(status: i32) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

extern "C" fn on_signal(_signal: i32, info: *const libc::siginfo_t, _context: *mut libc::c_void) {
    // A stray signal must not be a thread's first use of `TICKER`, which may allocate in a shared library.
    // SAFETY: under `SA_SIGINFO` the kernel passes a valid pointer.
    if unsafe { (*info).si_code } != libc::SI_TIMER {
        return;
    }
    // SAFETY: the pointer is to this thread's `errno`, which lives as long as the thread.
    let errno = unsafe { libc::__errno_location().read() };
    Scoped::with(&TICKER, |ticker| ticker.map(Ticker::tick));
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
}

/// The CPU clock of a worker's thread, which any thread can read.
#[derive(Clone, Copy)]
pub(super) struct WorkerClock(Option<libc::clockid_t>);

impl WorkerClock {
    pub(super) fn of_this_thread() -> Self {
        let mut id = 0;
        // SAFETY: the thread is the caller, so it is alive, and the pointer is to a live id.
        let status = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut id) };
        Self((status == 0).then_some(id))
    }

    /// It is `None` once the thread has ended.
    fn read(self) -> Option<(i64, i64)> {
        let mut time = timespec(Duration::ZERO);
        // SAFETY: the pointer is to a live `timespec`. The kernel refuses a stale id.
        let status = unsafe { libc::clock_gettime(self.0?, &mut time) };
        (status == 0).then_some((time.tv_sec as _, time.tv_nsec as _))
    }
}

/// A one-shot timer that signals the thread that made it.
struct Timer(libc::timer_t);

impl Timer {
    fn new(clock: libc::clockid_t, signal: i32) -> io::Result<Self> {
        // SAFETY: all zeros is a valid `sigevent`, `gettid` has no preconditions, and both pointers
        // are to live values.
        unsafe {
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = signal;
            event.sigev_notify_thread_id = libc::syscall(libc::SYS_gettid) as _;
            let mut timer = ptr::null_mut();
            check(libc::timer_create(clock, &mut event, &mut timer)).map(|()| Self(timer))
        }
    }

    /// Sets it to fire `after` that time. Zero turns it off.
    fn set(&self, after: Duration) {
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

/// One carrier's timers, and what its handler remembers between signals.
///
/// The thread's own code touches the cells only while the handler cannot see them.
pub(super) struct Ticker {
    baton: std::sync::Arc<Baton>,
    worker: WorkerClock,
    wall_timer: Timer,
    cpu_timer: Timer,
    /// The thread's CPU time and its count of voluntary switches, when the slice began.
    slice_start: Cell<(Duration, u64)>,
    /// The worker's clock, if it had stopped at the last look.
    stopped_at: Cell<Option<Option<(i64, i64)>>>,
    /// Whether the thread is inside [`leave_core`].
    has_left: AtomicBool,
}

fn usage() -> (Duration, u64) {
    (thread_cpu_time().unwrap_or_default(), context_switches().unwrap_or_default().voluntary)
}

impl Ticker {
    /// For the calling thread. The handler of `signal` must have been installed.
    pub(super) fn new(
        baton: std::sync::Arc<Baton>,
        worker: WorkerClock,
        signal: i32,
    ) -> io::Result<Self> {
        // The first use of a thread-local may allocate in a shared library, so it is not left to the handler.
        std::hint::black_box(is_critical());
        // SAFETY: all zeros is a valid set, and the pointers are to a live one.
        unsafe {
            let mut set: libc::sigset_t = mem::zeroed();
            libc::sigaddset(&mut set, signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
        }
        Ok(Self {
            baton,
            worker,
            wall_timer: Timer::new(libc::CLOCK_MONOTONIC, signal)?,
            cpu_timer: Timer::new(libc::CLOCK_THREAD_CPUTIME_ID, signal)?,
            slice_start: Cell::default(),
            stopped_at: Cell::new(None),
            has_left: AtomicBool::new(false),
        })
    }

    /// Runs `poll` in slices.
    pub(super) fn run<R>(&self, poll: impl FnOnce() -> R) -> R {
        self.stopped_at.set(None);
        self.slice_start.set(usage());
        compiler_fence(SeqCst);
        let result = TICKER.with(|ticker| {
            ticker.set(self, || {
                self.wall_timer.set(self.baton.slice());
                poll()
            })
        });
        compiler_fence(SeqCst);
        self.wall_timer.set(Duration::ZERO);
        if self.baton.status() != Status::Running {
            self.cpu_timer.set(Duration::ZERO);
        }
        result
    }

    /// The handler's work.
    fn tick(&self) {
        if self.baton.is_released() || self.has_left.load(SeqCst) {
            return;
        }
        if is_critical() {
            return self.wall_timer.set(RETRY);
        }
        let (cpu_before, sleeps_before) = self.slice_start.get();
        let (cpu, sleeps) = usage();
        self.baton.set_cpu(cpu);
        if sleeps > sleeps_before
            && cpu.saturating_sub(cpu_before) < self.baton.slice().min(UNBLOCKED_AFTER)
        {
            self.baton.block();
            return self.cpu_timer.set(UNBLOCKED_AFTER);
        }
        self.park();
        self.slice_start.set(usage());
        self.wall_timer.set(self.baton.slice());
    }

    fn park(&self) {
        let (mut looks, mut last) = (0, self.stopped_at.take());
        self.baton.park(LOOK_EVERY, || {
            // The first look is at once, and finds the worker stopped only if it was so before this slice.
            let now = self.worker.read();
            if last.replace(now) == Some(now) {
                self.stopped_at.set(last);
                return true;
            }
            looks += 1;
            looks > MOST_LOOKS
        });
    }
}

/// Runs `body` with no timer, as a blocking call that the worker does not wait for.
pub(super) fn leave_core<R>(body: impl FnOnce() -> R) -> R {
    struct Return<'a>(&'a Ticker);

    impl Drop for Return<'_> {
        fn drop(&mut self) {
            self.0.has_left.store(false, SeqCst);
            self.0.wall_timer.set(self.0.baton.slice());
        }
    }

    Scoped::with(&TICKER, |ticker| {
        let outermost = ticker.filter(|ticker| !ticker.has_left.swap(true, SeqCst));
        let _return = outermost.map(|ticker| {
            ticker.wall_timer.set(Duration::ZERO);
            ticker.cpu_timer.set(Duration::ZERO);
            ticker.baton.block();
            Return(ticker)
        });
        body()
    })
}
