//! The wrapper that turns panics and cancellation into a task's result.
//!
//! async-task by itself aborts the process if a destructor panics, so the
//! wrapper drops the future inside a poll, and guards the output too.

use std::any::Any;
use std::cell::Cell;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::join_error::Failure;
use super::meta::Runnable;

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
pub(crate) fn poll<S>(runnable: Runnable<S>) -> bool {
    run(runnable, Signal::Poll)
}

/// Drops the task's future, and resolves its handle.
pub(crate) fn cancel<S>(runnable: Runnable<S>) {
    run(runnable, Signal::Cancel);
}

/// As [`cancel`], but the handle says that the job would have missed its deadline.
pub(crate) fn drop_as_hopeless<S>(runnable: Runnable<S>) {
    run(runnable, Signal::Hopeless);
}

/// Whether the caller is a destructor that a cancellation runs.
#[cfg(feature = "stackful")]
pub(crate) fn is_cancelling() -> bool {
    SIGNAL.get() != Signal::Poll
}

#[inline]
fn run<S>(runnable: Runnable<S>, signal: Signal) -> bool {
    // Runs nest when a poll or a destructor spawns on an executor that is gone.
    let outer = SIGNAL.replace(signal);
    let _current = runnable.metadata().address().enter();
    runnable.run();
    SIGNAL.replace(outer) == Signal::Finished
}

pin_project! {
    pub(crate) struct Guarded<F> {
        #[pin]
        future: Option<F>,
    }
}

impl<F> Guarded<F> {
    pub(crate) fn new(future: F) -> Self {
        Self { future: Some(future) }
    }
}

impl<F: Future> Future for Guarded<F> {
    type Output = Outcome<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut future = self.project().future;
        // The output is written in place, since a debug build would copy it at each step.
        let mut outcome = Outcome(None);
        let failure = match SIGNAL.get() {
            Signal::Poll => {
                let poll = || poll_or_drop(future.as_mut(), cx, &mut outcome);
                match catch_unwind(AssertUnwindSafe(poll)) {
                    Ok(Poll::Pending) => {
                        // It is empty, and its destructor is not free.
                        mem::forget(outcome);
                        return Poll::Pending;
                    }
                    Ok(Poll::Ready(())) => None,
                    Err(payload) => Some(Failure::panicked(payload)),
                }
            }
            Signal::Hopeless => Some(Failure::hopeless()),
            Signal::Cancel | Signal::Finished => Some(Failure::cancelled()),
        };
        let failure = match catch_unwind(AssertUnwindSafe(|| future.set(None))) {
            Ok(()) => failure,
            Err(payload) => Some(Failure::panicked(payload)),
        };
        if let Some(failure) = failure {
            outcome.fail(failure);
        }
        SIGNAL.set(Signal::Finished);
        Poll::Ready(outcome)
    }
}

/// Polls the future, and stores its output.
///
/// If the poll panics, the future is dropped during the unwinding, as in tokio. Its destructors
/// then see `thread::panicking`, and a `MutexGuard` that it holds poisons its lock.
#[inline]
fn poll_or_drop<F: Future>(
    future: Pin<&mut Option<F>>,
    cx: &mut Context<'_>,
    outcome: &mut Outcome<F::Output>,
) -> Poll<()> {
    struct DropOnUnwind<'a, F>(Pin<&'a mut Option<F>>);

    impl<F> Drop for DropOnUnwind<'_, F> {
        fn drop(&mut self) {
            // A second panic must not leave a destructor. The first is the one that explains it.
            contain(|| self.0.set(None));
        }
    }

    let mut guard = DropOnUnwind(future);
    let future = guard.0.as_mut().as_pin_mut().expect("a task is not polled after it has ended");
    let poll = match future.poll(cx) {
        Poll::Ready(output) => {
            outcome.0 = Some(Ok(output));
            Poll::Ready(())
        }
        Poll::Pending => Poll::Pending,
    };
    mem::forget(guard);
    poll
}

/// Runs destructors, and lets no panic of theirs go further.
#[inline]
fn contain(destructors: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(destructors)) {
        discard(payload);
    }
}

#[cold]
fn discard(payload: Box<dyn Any + Send>) {
    // A payload may itself panic when dropped. Leak the next one to end the chain.
    mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
}

/// A task's result. If nobody takes it, a panic in its destructor goes no further.
pub(crate) struct Outcome<T>(Option<Result<T, Failure>>);

impl<T> Outcome<T> {
    #[inline]
    pub(crate) fn take(&mut self) -> Result<T, Failure> {
        self.0.take().expect("an outcome holds its result until it is taken")
    }

    #[inline]
    fn fail(&mut self, failure: Failure) {
        contain(|| self.0 = None);
        self.0 = Some(Err(failure));
    }
}

impl<T> Drop for Outcome<T> {
    #[inline]
    fn drop(&mut self) {
        contain(|| self.0 = None);
    }
}
