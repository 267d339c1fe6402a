//! Watching and signalling another thread.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::FromRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};
use std::time::Duration;
use std::{mem, ptr};

use super::call::{check, once, read_clock};
use super::caller::current_core;
use super::seccomp::survives;
use super::slice::TimeSlice;
use crate::sys::status::ThreadStatus;

/// Room for the kernel's frame, which takes up to 12 KiB, and for the handler in a debug build.
const SIGNAL_STACK_BYTES: usize = 64 << 10;
const NO_TIMER: i32 = -1;

/// Names a thread to others. Once that has ended, the kernel refuses its ids, so every call does nothing.
#[derive(Default)]
pub(crate) struct OsThread {
    id: AtomicI32,
    clock: AtomicI32,
    signal: AtomicI32,
    /// The kernel's id of a timer on the thread's CPU clock.
    timer: AtomicI32,
    /// Whether it has the usual scheduling policy, and a time slice of ours.
    has_slice: AtomicBool,
    /// Its CPU time in nanoseconds, just before its status was last read, and what that said.
    cpu_when_read: AtomicU64,
    was_runnable: AtomicBool,
}

impl OsThread {
    /// Makes it name the calling thread.
    pub(crate) fn attach(&self) {
        let mut clock = 0;
        // SAFETY: the thread is the caller, so it is alive, the pointer is to a live id, and
        // `gettid` has no preconditions.
        let id = unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
            libc::syscall(libc::SYS_gettid)
        };
        self.id.store(id as i32, Relaxed);
        self.clock.store(clock, Relaxed);
        self.timer.store(NO_TIMER, Relaxed);
        self.has_slice.store(false, Relaxed);
    }

    /// Gives the attached thread, which is the caller, the time slice of one that computes. It is far above
    /// the default, so that other threads go ahead when they wake.
    pub(crate) fn give_way(&self) -> TimeSlice {
        let slice = TimeSlice::request(Duration::from_millis(100));
        self.has_slice.store(slice.is_granted(), Relaxed);
        slice
    }

    /// Lets `signal` interrupt the attached thread, which is the caller, until the result is dropped.
    pub(crate) fn listen(&self, signal: i32) -> io::Result<Listener> {
        survives(libc::SYS_timer_create).then_some(()).ok_or(io::ErrorKind::PermissionDenied)?;
        let mut stack = Box::<[u8]>::new_uninit_slice(SIGNAL_STACK_BYTES);
        let mut timer = NO_TIMER;
        // SAFETY: all zeros is a valid set, `sigevent` and `stack_t`, and each pointer is to a live
        // value. The listener owns the stack, and stops its use before freeing it.
        let outer_stack = unsafe {
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = signal;
            event.sigev_notify_thread_id = self.id.load(Relaxed);
            let clock = libc::CLOCK_THREAD_CPUTIME_ID;
            check(libc::syscall(libc::SYS_timer_create, clock, &raw mut event, &raw mut timer))?;
            let mut set: libc::sigset_t = mem::zeroed();
            libc::sigaddset(&mut set, signal);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
            let (mut own, mut outer): (libc::stack_t, libc::stack_t) = mem::zeroed();
            (own.ss_sp, own.ss_size) = (stack.as_mut_ptr().cast(), stack.len());
            libc::sigaltstack(&own, &mut outer);
            outer
        };
        self.signal.store(signal, Relaxed);
        self.timer.store(timer, Relaxed);
        Ok(Listener { timer, stack, outer_stack })
    }

    // The rest is signal-safe.

    /// Runs `sleep` on the attached thread. If that gives way, its wake does not preempt whoever wakes it.
    /// The policy for that would be inherited by new threads and processes, so it lasts only for the sleep.
    pub(crate) fn sleep_politely(&self, sleep: impl FnOnce()) {
        let set = |policy: i32| {
            let (policy, no_priority) = (policy | libc::SCHED_RESET_ON_FORK, 0_i32);
            // SAFETY: the pointer is to a live priority, which is all that the kernel's parameters hold.
            unsafe {
                libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const no_priority)
            };
        };
        let has_slice = self.has_slice.load(Relaxed);
        has_slice.then(|| set(libc::SCHED_BATCH));
        sleep();
        has_slice.then(|| set(libc::SCHED_OTHER));
    }

    pub(crate) fn cpu_time(&self) -> Option<Duration> {
        // The ids of threads' clocks are negative, and zero would be the time of day.
        Some(self.clock.load(Relaxed)).filter(|&clock| clock != 0).and_then(read_clock)
    }

    /// Signals a thread that has just been read to wait for the caller's CPU. Returns `false` if it does not
    /// listen, or has run since and so may be in a system call.
    pub(crate) fn interrupt(&self) -> bool {
        let (id, signal) = (self.id.load(Relaxed), self.signal.load(Relaxed));
        let process = std::process::id();
        self.timer.load(Relaxed) != NO_TIMER
            // Another monitor may have read its status since.
            && !self.has_run()
            && self.was_runnable.load(SeqCst)
            // SAFETY: the call takes only numbers, and the kernel signals no thread of another process.
            && unsafe { libc::syscall(libc::SYS_tgkill, process, id, signal) } == 0
    }

    /// Whether it has run since its status was last read.
    pub(crate) fn has_run(&self) -> bool {
        self.cpu_nanos() != self.cpu_when_read.load(SeqCst)
    }

    fn cpu_nanos(&self) -> u64 {
        self.cpu_time().unwrap_or_default().as_nanos() as u64
    }

    /// Signals it once it has computed for a moment. The kernel looks at such a timer only on its own
    /// tick, and only as the thread returns to user code, so no system call fails.
    pub(crate) fn interrupt_when_computing(&self) {
        let once = once(Duration::from_micros(50));
        let (timer, no_old) = (self.timer.load(Relaxed), ptr::null_mut::<libc::itimerspec>());
        if timer != NO_TIMER {
            // SAFETY: the pointer is to a live value, and the kernel checks the timer's id.
            unsafe { libc::syscall(libc::SYS_timer_settime, timer, 0, &raw const once, no_old) };
        }
    }

    /// If the system refuses, it stays where it may run now.
    pub(crate) fn pin_to(&self, cpu: usize) {
        pin(self.id.load(Relaxed), cpu);
    }

    /// Opens a file of the thread's folder in `/proc`.
    fn open(&self, name: &str) -> Option<File> {
        let mut path = [0_u8; 48];
        write!(&mut path[..47], "/proc/self/task/{}/{name}", self.id.load(Relaxed)).ok()?;
        // SAFETY: the path ends with a zero, and a descriptor that the call gives is ours alone.
        unsafe {
            let number = libc::open(path.as_ptr().cast(), libc::O_RDONLY | libc::O_CLOEXEC);
            (number >= 0).then(|| File::from_raw_fd(number))
        }
    }

    /// Whether a thread that sleeps is waiting on a futex, as for a lock. It is `true` if that is not known.
    pub(crate) fn may_wait_for_lock(&self) -> bool {
        let mut line = [0; 16];
        let length = self.open("syscall").and_then(|file| file.read_at(&mut line, 0).ok());
        let call = line[..length.unwrap_or(0)].split(|&byte| byte == b' ').next().and_then(number);
        call.is_none_or(|call: libc::c_long| call == libc::SYS_futex)
    }
}

/// The name and the CPU time of each thread of the process but the `known` ones. It is not signal-safe.
pub(crate) fn threads_but(known: &[&OsThread]) -> Vec<(String, Duration)> {
    let describe = |folder: fs::DirEntry| {
        let id: i32 = number(folder.file_name().as_encoded_bytes())?;
        let read = |file: &str| fs::read_to_string(folder.path().join(file)).ok();
        let cpu = Duration::from_nanos(read("schedstat")?.split(' ').next()?.parse().ok()?);
        let name = read("comm")?.trim_end().to_owned();
        known.iter().all(|thread| thread.id.load(Relaxed) != id).then_some((name, cpu))
    };
    fs::read_dir("/proc/self/task").into_iter().flatten().flatten().filter_map(describe).collect()
}

fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

fn pin(thread: i32, cpu: usize) {
    if cpu < libc::CPU_SETSIZE as usize && survives(libc::SYS_sched_setaffinity) {
        // SAFETY: all zeros is a valid set, the index is in it, and the pointer is to a live set of
        // the size given.
        unsafe {
            let mut set: libc::cpu_set_t = mem::zeroed();
            libc::CPU_SET(cpu, &mut set);
            libc::sched_setaffinity(thread, mem::size_of_val(&set), &set);
        }
    }
}

/// A thread's timer and signal stack. Code such as Go's leaves no room for a handler on its own stack.
pub(crate) struct Listener {
    timer: i32,
    stack: Box<[mem::MaybeUninit<u8>]>,
    outer_stack: libc::stack_t,
}

impl Drop for Listener {
    fn drop(&mut self) {
        // SAFETY: the timer is ours, and each pointer is to a live value. The outer stack is put back
        // only while ours is in use, so its owner has not replaced or freed it.
        unsafe {
            libc::syscall(libc::SYS_timer_delete, self.timer);
            let mut present: libc::stack_t = mem::zeroed();
            libc::sigaltstack(ptr::null(), &mut present);
            if present.ss_sp == self.stack.as_mut_ptr().cast() {
                libc::sigaltstack(&self.outer_stack, ptr::null_mut());
            }
        }
    }
}

/// Reads the status of threads from `/proc`. It keeps the last one's file open.
#[derive(Default)]
pub(crate) struct StatusReader(Option<(i32, File)>);

impl StatusReader {
    /// As `read`, but it first moves the caller to the CPU of a thread that is runnable. Signal-safe.
    pub(crate) fn follow(&mut self, thread: &OsThread) -> Option<ThreadStatus> {
        let status = self.read(thread)?;
        if !status.is_runnable || status.waits_here {
            return Some(status);
        }
        pin(0, status.cpu);
        self.read(thread)
    }

    /// Signal-safe.
    pub(crate) fn read(&mut self, thread: &OsThread) -> Option<ThreadStatus> {
        let id = thread.id.load(Relaxed);
        let open = self.0.take().filter(|&(open, _)| open == id);
        let file = open.map_or_else(|| thread.open("stat"), |(_, file)| Some(file))?;
        let mut line = [0; 1_024];
        thread.was_runnable.store(false, SeqCst);
        thread.cpu_when_read.store(thread.cpu_nanos(), SeqCst);
        let length = file.read_at(&mut line, 0).ok()?;
        self.0 = Some((id, file));
        // The third field follows the thread's name, which is in brackets and may hold any byte.
        let fields = line[..length].rsplit(|&byte| byte == b')').next()?;
        let mut fields = fields.split(|&byte| byte == b' ');
        let state = fields.nth(1)?;
        let (is_runnable, is_interruptible) = (state == b"R", state == b"S");
        thread.was_runnable.store(is_runnable, SeqCst);
        let cpu = number(fields.nth(35)?)?;
        let waits_here = is_runnable && current_core() == Some(cpu);
        Some(ThreadStatus { is_runnable, is_interruptible, cpu, waits_here })
    }
}
