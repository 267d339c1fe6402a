//! The wrapper that turns panics and cancellation into a task's result.
//!
//! async-task by itself aborts the process if a destructor panics, so the
//! wrapper drops the future inside a poll, and guards the output too.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use crate::driver::Borrowed;
use crate::raw_task::run::{self, Ending, Order};
use crate::raw_task::{Failure, Outcome, contain};
use crate::thread;

pin_project! {
    pub(super) struct Guarded<F> {
        #[pin]
        future: Option<F>,
        runtime: Borrowed,
    }
}

impl<F> Guarded<F> {
    pub(super) fn new(future: F, runtime: Borrowed) -> Self {
        Self { future: Some(future), runtime }
    }
}

impl<F: Future> Future for Guarded<F> {
    type Output = Outcome<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let (mut future, entered) = (this.future, this.runtime.enter());
        // The output is written in place, since a debug build would copy it at each step.
        let mut outcome = Outcome(None);
        let (mut order, mut failure) = (run::order(), None);
        if order == Order::Poll && entered.is_none() {
            order = Order::Cancel;
        } else if order == Order::Poll {
            let poll = |cx: &mut Context<'_>| {
                catch_unwind(AssertUnwindSafe(|| poll_or_drop(future.as_mut(), cx, &mut outcome)))
                    .unwrap_or_else(|payload| {
                        failure = Some(Failure::panicked(payload));
                        Poll::Ready(())
                    })
            };
            // SAFETY: only async-task polls this wrapper.
            let Poll::Ready(next) = (unsafe { thread::poll_preemptibly(cx, poll) }) else {
                // They are empty, and their destructors are not free.
                mem::forget((outcome, failure));
                drop(entered);
                let has_paused =
                    || thread::with_runner(|runner| runner.is_some_and(|it| it.has_paused()));
                this.runtime.end_poll(has_paused);
                return Poll::Pending;
            };
            order = next;
        }
        let (ending, failure) = match (order, failure) {
            (Order::Cancel, None) => (Ending::Cancelled, Some(Failure::cancelled())),
            (Order::Shed, None) => (Ending::Cancelled, Some(Failure::hopeless())),
            (_, failure) => (Ending::Finished, failure),
        };
        let failure = match catch_unwind(AssertUnwindSafe(|| future.set(None))) {
            Ok(()) => failure,
            Err(payload) => Some(Failure::panicked(payload)),
        };
        if let Some(failure) = failure {
            outcome.fail(failure);
        }
        // SAFETY: only async-task polls this wrapper, and every task is run by `run::run`.
        unsafe { run::end(ending) };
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
