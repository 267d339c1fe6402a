//! `checkpoint` and `yield_now`, at which a task lets others have the core.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::carried::{self, Request};
use crate::scheduler::Pause;
use crate::worker;

/// Gives way if something else should run now, and otherwise costs one clock read.
///
/// Call it every few microseconds to every few hundred in a long computation.
/// It works at any depth, inside `join!`, `select!` or a `FuturesUnordered`.
/// Off the executor it does nothing, so libraries can call it. In a task of
/// `tokio::spawn` on the executor's thread, it gives way to jobs and I/O every 100 µs.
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
    paused: Option<Paused>,
}

impl Future for Checkpoint {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // Pausing only once keeps a foreign `block_on` inside a job from spinning here.
        if let Some(paused) = &mut self.paused {
            return paused.poll_resume(cx);
        }
        if !worker::with_current(|worker| {
            worker.map_or_else(should_pause_on_carrier, |worker| worker.should_pause())
        }) {
            return Poll::Ready(());
        }
        self.paused = Some(Paused::begin(Pause::Checkpoint, cx));
        Poll::Pending
    }
}

/// Ends the job's turn, and lets another run if any can.
///
/// It guarantees that a loop that waits for another task by yielding never hangs the executor. It
/// does not say which job runs next, or for how long: that is the policy's choice.
/// Off the executor this wakes the task and returns `Pending` once.
pub fn yield_now() -> impl Future<Output = ()> + Send + Sync + Unpin {
    let mut paused: Option<Paused> = None;
    std::future::poll_fn(move |cx| match &mut paused {
        Some(paused) => paused.poll_resume(cx),
        None => {
            paused = Some(Paused::begin(Pause::Yield, cx));
            Poll::Pending
        }
    })
}

/// A task that has given way, and has yet to go on.
#[derive(Clone, Debug)]
pub(crate) struct Paused {
    /// Set for a task of tokio's, which waits for the run loop first and then for I/O.
    token: Option<u8>,
}

impl Paused {
    /// Wakes the task, which must then return `Pending`.
    #[inline(never)]
    pub(crate) fn begin(why: Pause, cx: &Context<'_>) -> Self {
        let token = worker::with_current(|worker| {
            let Some(worker) = worker else {
                carried::with_current(|poll| poll.request(Request::Pause(why)));
                return None;
            };
            worker.note_pause(why);
            worker.driver().pause_tokio_task()
        });
        cx.waker().wake_by_ref();
        Self { token }
    }

    #[inline]
    pub(crate) fn poll_resume(&mut self, cx: &Context<'_>) -> Poll<()> {
        match self.token.take() {
            Some(token) if must_wait_for_io(token, cx) => Poll::Pending,
            _ => Poll::Ready(()),
        }
    }
}

#[cold]
fn should_pause_on_carrier() -> bool {
    carried::with_current(|poll| poll.should_pause()).unwrap_or(false)
}

#[cold]
fn must_wait_for_io(token: u8, cx: &Context<'_>) -> bool {
    worker::with_current(|worker| {
        worker.is_some_and(|worker| worker.driver().resume_tokio_task(token, cx.waker()))
    })
}
