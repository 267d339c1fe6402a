//! `checkpoint` and `yield_now`, at which a task lets others have the core.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::scheduler::Pause;
use crate::thread;

/// Gives way if something else should run now, and otherwise costs one clock read.
///
/// Call it every few microseconds to every few hundred in a long computation.
/// It works at any depth, inside `join!`, `select!` or a `FuturesUnordered`.
/// Off the executor it does nothing, so libraries can call it. In a task of
/// `tokio::spawn` on a runtime that the executor has built, it yields to tokio every 100 µs.
///
/// Whatever the policy, it lets aborts, due timers and services through, and
/// once a millisecond the task's other futures. The job then goes on with its
/// turn. To wait for another task, use [`yield_now`] or a channel, not this.
#[inline]
pub fn checkpoint() -> impl Future<Output = ()> + Send + Sync + Unpin {
    Checkpoint::default()
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Checkpoint {
    has_paused: bool,
}

impl Future for Checkpoint {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // Pausing only once keeps a foreign `block_on` inside a job from spinning here.
        if self.has_paused || !thread::should_pause() {
            return Poll::Ready(());
        }
        self.has_paused = true;
        thread::pause(Pause::Checkpoint, cx);
        Poll::Pending
    }
}

/// Ends the job's turn, and lets another run if any can.
///
/// It guarantees that a loop that waits for another task by yielding never hangs the executor. It
/// does not say which job runs next, or for how long: that is the policy's choice.
/// Off the executor this wakes the task and returns `Pending` once.
pub fn yield_now() -> impl Future<Output = ()> + Send + Sync + Unpin {
    let mut has_paused = false;
    std::future::poll_fn(move |cx| {
        if std::mem::replace(&mut has_paused, true) {
            return Poll::Ready(());
        }
        thread::pause(Pause::Yield, cx);
        Poll::Pending
    })
}
