//! Synchronous code that gives way. It needs the feature `stackful`.
//!
//! It is deprecated in favour of [`spawn_sync`](crate::spawn_sync), to which none of the rules below apply.
//!
//! [`run`] gives a closure a stack of its own, so that a plain [`checkpoint`] can set it aside
//! from any depth. [`Checkpointed`](crate::Checkpointed) places those calls in code that is not yours.
//!
//! ```
//! # #![allow(deprecated)]
//! use std::io::Read;
//! use quantime::{Checkpointed, stackful};
//!
//! # quantime::Executor::builder().build().unwrap().block_on(async {
//! let text = "a long document".repeat(1_000);
//! let words = stackful::run(move || {
//!     let bytes = Checkpointed::new(text.as_bytes()).bytes();
//!     bytes.filter(|byte| matches!(byte, Ok(b' '))).count()
//! });
//! assert_eq!(quantime::spawn(words).await.unwrap(), 2_000);
//! # });
//! ```
//!
//! # Rules
//!
//! At a checkpoint, other jobs run **on the same thread**. So treat each one as an `.await`
//! that the compiler cannot see, and wrap what breaks a rule in [`uninterrupted`].
//!
//! - **Hold no lock** that another job may take. It would block the thread for ever. A reentrant
//!   lock, such as that of standard output, would let the other job in.
//! - **Hold no thread-local state.** Other jobs see and change it, so a borrowed `RefCell` makes
//!   them panic, and an entered `tracing` span covers their events.
//! - **Never give way inside a scoped thread-local**, such as `scoped-tls`, or a `block_on` of
//!   another runtime. Such code leaves a pointer to its stack in the thread, and trusts calls to
//!   nest. If two jobs interleave there, it can read freed memory. No type can rule this out.
//! - **Let it unwind.** An abort unwinds the closure from its checkpoint, as a panic would but
//!   without a message. Destructors run, and a `std` mutex that is held is poisoned. If
//!   a destructor panics meanwhile, the process ends. If `catch_unwind` stops it, the next checkpoint starts it again. A checkpoint below an
//!   `extern "C"` frame cannot unwind, and ends the process. Built with `panic = "abort"`, an
//!   aborted closure runs to its end without giving way.
//! - **Mind the stack.** It is 2 MiB, as a thread's is, with a guard page below it. An overflow
//!   ends the process with a segmentation fault.
//!
//! A checkpoint does not give way while the thread is panicking.

mod fiber;
mod stacks;

use std::future::poll_fn;

use send_wrapper::SendWrapper;

use self::fiber::Fiber;
pub use self::fiber::{checkpoint, uninterrupted};
use crate::carried::{self, Request};
use crate::checkpoint::yield_now;
use crate::worker;

const DEFAULT_STACK: usize = 2 << 20;

/// Runs `body` as part of the job that awaits this, giving way at each [`checkpoint`] that is due.
///
/// It takes a stack from a pool when it is first polled. Dropping the future unwinds `body`.
/// Off the executor, `body` is simply called.
///
/// # Panics
///
/// If `body` does, or there is no memory for a stack. Also if the future is polled or dropped on
/// another thread after it has started. A pool never moves the job that started it.
#[deprecated(
    note = "use `spawn_sync`, which needs no checkpoints and cannot cause undefined behaviour"
)]
pub fn run<F, T>(body: F) -> impl Future<Output = T> + Send
where
    F: FnOnce() -> T + Send + 'static,
    T: 'static,
{
    #[expect(deprecated)]
    run_with_stack(DEFAULT_STACK, body)
}

/// As [`run`], with a stack of at least `bytes`. Only the pages that are used take memory.
#[deprecated(
    note = "use `spawn_sync`, which needs no checkpoints and cannot cause undefined behaviour"
)]
pub async fn run_with_stack<F, T>(bytes: usize, body: F) -> T
where
    F: FnOnce() -> T + Send + 'static,
    T: 'static,
{
    // A stack must stay on one thread, so a job that is on a carrier first returns to its worker.
    if carried::with_current(|poll| poll.request(Request::NoteStack)).is_some() {
        yield_now().await;
    }
    if worker::with_current(|worker| worker.is_none()) {
        return body();
    }
    // What is on the stack need not be `Send`, so the wrapper checks the thread on each use.
    let mut fiber = SendWrapper::new(Fiber::new(bytes, body));
    poll_fn(move |cx| fiber.poll(cx)).await
}
