//! The system calls that let one thread watch and stop another.
//!
//! A function that is marked *signal-safe* allocates nothing, takes no lock and makes only system
//! calls that touch no state of the C library but `errno`. So a signal's handler may call it, and so
//! may a thread that must not wait for a stopped one.

use std::fs::File;
use std::io::{self, Read, Write};
use std::num::NonZeroU16;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;
use std::{mem, ptr};

use super::status::{ContextSwitches, ThreadStatus};

/// Room for the kernel's frame, which takes up to 12 KiB, and for the handler in a debug build.
const SIGNAL_STACK_BYTES: usize = 64 << 10;
const NO_TIMER: i32 = -1;

/// It is given the signal, and a hash of the state of the code that it has interrupted.
pub(crate) type Handler = fn(i32, Option<NonZeroU16>);

static HANDLER: OnceLock<Handler> = OnceLock::new();

/// Has a signal call `handler`, which must be signal-safe and the same in every call. It stays for
/// the life of the process. Gives the signal, which unless one is `chosen` is the first that is free.
///
/// # Errors
///
/// `AlreadyExists` if the signal has another handler, and `InvalidInput` if it cannot have ours.
pub(crate) fn install_handler(chosen: Option<i32>, handler: Handler) -> io::Result<i32> {
    static INSTALLING: Mutex<()> = Mutex::new(());
    let _one_at_a_time = INSTALLING.lock().unwrap_or_else(PoisonError::into_inner);
    HANDLER.get_or_init(|| handler);
    if let Some(signal) = chosen {
        return install(signal);
    }
    // The kernel ignores `SIGURG` by default, and few programs use it. A Go library does.
    let mut signals = [libc::SIGURG].into_iter().chain((libc::SIGRTMIN()..libc::SIGRTMAX()).rev());
    signals.find_map(|signal| install(signal).ok()).ok_or(io::ErrorKind::AlreadyExists.into())
}

fn install(signal: i32) -> io::Result<i32> {
    let faults =
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS];
    if faults.contains(&signal) {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let handler = on_signal as extern "C" fn(_, _, _) as libc::sighandler_t;
    // SAFETY: all zeros is a valid `sigaction`, and each pointer is to a live value. The handler has
    // the signature that the flags imply, and is signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        check(libc::sigaction(signal, ptr::null(), &mut action).into())?;
        // A child process inherits an ignored signal, but not a handler.
        let ignored = if signal == libc::SIGURG { libc::SIG_IGN } else { libc::SIG_DFL };
        if ![libc::SIG_DFL, ignored, handler].contains(&action.sa_sigaction) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART | libc::SA_SIGINFO | libc::SA_ONSTACK;
        // The handler sleeps, and no other may pile up on its stack meanwhile.
        libc::sigfillset(&mut action.sa_mask);
        check(libc::sigaction(signal, &action, ptr::null_mut()).into()).map(|()| signal)
    }
}

extern "C" fn on_signal(signal: i32, info: *const libc::siginfo_t, context: *mut libc::c_void) {
    // A stray signal must not be a thread's first use of a thread-local, which may allocate in a shared library.
    // SAFETY: under `SA_SIGINFO` the kernel passes a valid pointer.
    if ![libc::SI_TIMER, libc::SI_TKILL].contains(&unsafe { (*info).si_code }) {
        return;
    }
    // SAFETY: the pointer is to this thread's `errno`, which lives as long as the thread.
    let errno = unsafe { libc::__errno_location().read() };
    if let Some(handler) = HANDLER.get() {
        // SAFETY: under `SA_SIGINFO` the kernel passes the context of the interrupted code.
        handler(signal, unsafe { hash_state(context) });
    }
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
}

/// A hash of the general registers and the top of the stack. It is `None` on a processor that we do not know.
///
/// # Safety
///
/// `context` must be what the kernel has passed to the calling handler.
unsafe fn hash_state(context: *mut libc::c_void) -> Option<NonZeroU16> {
    let (registers, top) = std::cfg_select! {
        target_arch = "x86_64" => {{
            // SAFETY: the caller says so.
            let all = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
            (&all[..libc::REG_RIP as usize], all[libc::REG_RSP as usize])
        }}
        target_arch = "aarch64" => {{
            // SAFETY: the caller says so.
            let all = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext };
            (&all.regs, all.sp)
        }}
        _ => ([0_u32; 0], context.with_addr(0).addr()),
    };
    let mut stack = [0_u64; 128];
    let iov_len = size_of_val(&stack);
    let to = libc::iovec { iov_base: stack.as_mut_ptr().cast(), iov_len };
    let from = libc::iovec { iov_base: ptr::without_provenance_mut(top as usize), iov_len };
    // SAFETY: `to` is a live buffer. The kernel does the reading, and leaves out what is not readable.
    unsafe { libc::process_vm_readv(libc::getpid(), &to, 1, &from, 1, 0) };
    let mix = |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let words = registers.iter().map(|&word| word as u64).chain(stack);
    NonZeroU16::new((words.fold(0, mix) >> 48) as u16)
}

/// Sends `signal` to the calling thread.
pub(crate) fn raise(signal: i32) {
    // SAFETY: the call takes only a number, which the kernel checks.
    unsafe { libc::raise(signal) };
}

fn check(status: libc::c_long) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn timespec(span: Duration) -> libc::timespec {
    // SAFETY: a `timespec` holds only integers, for which all zeros is valid.
    let mut time: libc::timespec = unsafe { mem::zeroed() };
    time.tv_sec = span.as_secs().min(i32::MAX as u64) as _;
    time.tv_nsec = span.subsec_nanos() as _;
    time
}

/// A time of zero would turn the timer off.
fn once(after: Duration) -> libc::itimerspec {
    let it_value = timespec(after.max(Duration::from_nanos(1)));
    libc::itimerspec { it_interval: timespec(Duration::ZERO), it_value }
}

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
        self.has_slice.store(slice.0.is_some(), Relaxed);
        slice
    }

    /// Lets `signal` interrupt the attached thread, which is the caller, until the result is dropped.
    pub(crate) fn listen(&self, signal: i32) -> io::Result<Listener> {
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
        let mut time = timespec(Duration::ZERO);
        // SAFETY: the pointer is to a live `timespec`.
        let status = unsafe { libc::clock_gettime(self.clock.load(Relaxed), &mut time) };
        (status == 0).then(|| Duration::new(time.tv_sec as _, time.tv_nsec as _))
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
        // SAFETY: the pointer is to a live value, and the kernel checks the timer's id.
        unsafe { libc::syscall(libc::SYS_timer_settime, timer, 0, &raw const once, no_old) };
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

fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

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

fn pin(thread: i32, cpu: usize) {
    if cpu < libc::CPU_SETSIZE as usize {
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
        if !status.is_runnable || current_core() == Some(status.cpu) {
            return Some(status);
        }
        pin(0, status.cpu);
        self.read(thread)
    }

    /// Whether `thread` waits for the caller's CPU, so that it is neither asleep in a system call nor able
    /// to begin one. Signal-safe.
    pub(crate) fn waits_here(&mut self, thread: &OsThread) -> bool {
        self.read(thread).is_some_and(|status| status.is_runnable && current_core() == Some(status.cpu))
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
        Some(ThreadStatus { is_runnable, is_interruptible, cpu: number(fields.nth(35)?)? })
    }
}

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
        let mut own = Self::default();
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
    /// With it, a thread goes ahead of every other when it wakes.
    pub(crate) fn shortest() -> Self {
        Self::request(Duration::from_micros(100))
    }

    fn request(slice: Duration) -> Self {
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

/// A timer that one thread waits for. Any other can move it without waking that.
#[derive(Default)]
pub(crate) struct Alarm(OnceLock<File>);

impl Alarm {
    /// It does nothing until this has been called.
    pub(crate) fn open(&self) -> io::Result<()> {
        // SAFETY: the call takes only numbers, and a descriptor that it gives is ours alone.
        let file = unsafe {
            let number = libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC);
            (number >= 0).then(|| File::from_raw_fd(number))
        };
        file.map(|file| drop(self.0.set(file))).ok_or_else(io::Error::last_os_error)
    }

    /// Makes it ring once, `after` that time, and no sooner. Signal-safe.
    pub(crate) fn set(&self, after: Duration) {
        let (once, Some(file)) = (once(after), self.0.get()) else { return };
        // SAFETY: the pointer is to a live value.
        unsafe { libc::timerfd_settime(file.as_raw_fd(), 0, &once, ptr::null_mut()) };
    }

    /// Sleeps until it rings. It may return early.
    pub(crate) fn wait(&self) {
        self.0.get().map(|mut file| file.read(&mut [0; 8]));
    }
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
