//! Giving way.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::runtime::context;
use crate::scheduler::Pause;

/// Gives way if something else should run now, and otherwise costs one clock read.
///
/// Call it every few microseconds to every few hundred in a long computation.
/// It works at any depth, inside `join!`, `select!` or a `FuturesUnordered`.
/// Off the executor it does nothing, so libraries can call it.
///
/// Whatever the policy, it lets aborts, due timers and services through, and
/// once a millisecond the task's other futures. The job then goes on with its
/// turn. To wait for another task, use [`yield_now`] or a channel, not this.
#[inline]
pub fn checkpoint() -> impl Future<Output = ()> + Send + Sync + Unpin {
    Checkpoint { paused: false }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Checkpoint {
    paused: bool,
}

impl Future for Checkpoint {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // Pausing only once keeps a foreign `block_on` inside a job from spinning here.
        if self.paused || !context::with(|core| core.is_some_and(|core| core.should_pause())) {
            return Poll::Ready(());
        }
        self.paused = true;
        pause(Pause::Checkpoint, cx)
    }
}

/// Ends the job's turn, and lets another run if any can.
///
/// A loop that waits for another task by yielding never hangs the executor.
/// Off the executor this wakes the task and returns `Pending` once.
pub fn yield_now() -> impl Future<Output = ()> + Send + Sync + Unpin {
    let mut yielded = false;
    std::future::poll_fn(move |cx| {
        if std::mem::replace(&mut yielded, true) {
            Poll::Ready(())
        } else {
            pause(Pause::Yield, cx)
        }
    })
}

#[inline(never)]
pub(crate) fn pause(why: Pause, cx: &Context<'_>) -> Poll<()> {
    context::with(|core| core.map(|core| core.note_pause(why)));
    cx.waker().wake_by_ref();
    Poll::Pending
}
