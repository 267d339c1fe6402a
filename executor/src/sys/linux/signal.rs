//! The signal's handler.

use std::num::NonZeroU16;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::{io, mem, ptr};

use super::call::check;
use super::seccomp::survives;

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
    if survives(libc::SYS_process_vm_readv) {
        // SAFETY: `to` is a live buffer. The kernel does the reading, and leaves out what is not readable.
        unsafe { libc::process_vm_readv(libc::getpid(), &to, 1, &from, 1, 0) };
    }
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let words = registers.iter().map(|&word| word as u64).chain(stack);
    NonZeroU16::new((words.fold(0, mix) >> 48) as u16)
}

/// Sends `signal` to the calling thread.
pub(crate) fn raise(signal: i32) {
    // SAFETY: the call takes only a number, which the kernel checks.
    unsafe { libc::raise(signal) };
}
