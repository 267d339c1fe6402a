//! The wrapper that turns panics and cancellation into a task's result.
//!
//! async-task by itself aborts the process if a destructor panics, so the
//! wrapper drops the future inside a poll, and guards the output too.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::{JoinError, Runnable};

/// Passes between the caller of `Runnable::run` and the wrapper, which cannot see each other.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Signal {
    Poll,
    Cancel,
    Hopeless,
    Finished,
}

thread_local! {
    static SIGNAL: Cell<Signal> = const { Cell::new(Signal::Poll) };
}

/// Polls the task once, and says whether it has finished.
#[inline]
pub(crate) fn poll(runnable: Runnable) -> bool {
    run(runnable, Signal::Poll)
}

/// Drops the task's future, and resolves its handle.
pub(crate) fn cancel(runnable: Runnable) {
    run(runnable, Signal::Cancel);
}

/// As [`cancel`], but the handle says that the job would have missed its deadline.
pub(crate) fn drop_as_hopeless(runnable: Runnable) {
    run(runnable, Signal::Hopeless);
}

/// Whether the caller is a destructor that a cancellation runs.
#[cfg(feature = "stackful")]
pub(crate) fn is_cancelling() -> bool {
    SIGNAL.get() != Signal::Poll
}

#[inline]
fn run(runnable: Runnable, signal: Signal) -> bool {
    // Runs nest when a poll or a destructor spawns on an executor that is gone.
    let outer = SIGNAL.replace(signal);
    runnable.run();
    SIGNAL.replace(outer) == Signal::Finished
}

pin_project! {
    pub(super) struct Guarded<F> {
        #[pin]
        future: Option<F>,
    }
}

impl<F> Guarded<F> {
    pub(super) fn new(future: F) -> Self {
        Self { future: Some(future) }
    }
}

impl<F: Future> Future for Guarded<F> {
    type Output = Outcome<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut future = self.project().future;
        let result = match future.as_mut().as_pin_mut() {
            Some(future) if SIGNAL.get() == Signal::Poll => {
                match catch_unwind(AssertUnwindSafe(|| future.poll(cx))) {
                    Ok(Poll::Pending) => return Poll::Pending,
                    Ok(Poll::Ready(output)) => Ok(output),
                    Err(payload) => Err(JoinError::panicked(payload)),
                }
            }
            _ if SIGNAL.get() == Signal::Hopeless => Err(JoinError::hopeless()),
            _ => Err(JoinError::cancelled()),
        };
        let mut outcome = Outcome(Some(result));
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| future.set(None))) {
            let second = Outcome(Some(Err(JoinError::panicked(payload))));
            // The first panic is the one that explains the rest.
            if !matches!(&outcome.0, Some(Err(first)) if first.is_panic()) {
                outcome = second;
            }
        }
        SIGNAL.set(Signal::Finished);
        Poll::Ready(outcome)
    }
}

/// A task's result. If nobody takes it, a panic in its destructor goes no further.
pub(super) struct Outcome<T>(Option<Result<T, JoinError>>);

impl<T> Outcome<T> {
    #[inline]
    pub(super) fn into_result(mut self) -> Result<T, JoinError> {
        self.0.take().expect("an outcome holds its result until it is consumed")
    }
}

impl<T> Drop for Outcome<T> {
    #[inline]
    fn drop(&mut self) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| self.0 = None)) {
            // A payload may itself panic when dropped. Leak the next one to end the chain.
            std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
        }
    }
}
