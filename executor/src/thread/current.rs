//! What the rest of the crate asks of the calling thread.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use super::runner::{CONTEXT, with_runner};
use crate::core::Core;
use crate::raw_task::run::Order;
use crate::scheduler::Pause;
use crate::shared::Shared;

/// How long a task of `tokio::spawn` runs before a checkpoint makes it yield.
const TOKIO_SLICE: Duration = Duration::from_micros(100);

#[inline(always)]
fn hold<R>(waits: bool, body: impl FnOnce(Option<&Core>) -> R) -> R {
    with_runner(|runner| {
        let hold = runner.and_then(|runner| runner.hold(waits));
        body(hold.as_ref().map(|hold| hold.core()))
    })
}

/// Gives `body` the core that this thread holds, if it holds one now.
#[inline(always)]
pub(crate) fn with_core<R>(body: impl FnOnce(Option<&Core>) -> R) -> R {
    hold(false, body)
}

/// As [`with_core`], but only if that is the core of this `index` behind `shared`.
#[inline(always)]
pub(crate) fn with_own<R>(
    shared: &Arc<Shared>,
    index: usize,
    body: impl FnOnce(Option<&Core>) -> R,
) -> R {
    with_core(|core| body(core.filter(|core| core.is(shared, index))))
}

/// As [`with_core`], for a call that is about the calling job. A poll that has lost its core waits until
/// the policy resumes it, unless that would be for ever.
#[inline(always)]
pub(crate) fn wait_for_core<R>(body: impl FnOnce(Option<&Core>) -> R) -> R {
    hold(true, body)
}

/// For a poll to which [`wait_for_core`] has given none. Has `call` made once the core is free, on any thread.
pub(crate) fn defer(call: impl FnOnce(Option<&Core>) + Send + 'static) {
    with_runner(|runner| runner.map(|runner| runner.defer(Box::new(call))));
}

/// The executor that the thread has entered, unless one that runs on it hides that.
#[inline]
pub(crate) fn entered() -> Option<Arc<Shared>> {
    CONTEXT.with(|context| context.entered())
}

/// The executor that the caller is in: the one entered, or else the one that runs it.
pub(crate) fn executor() -> Option<Arc<Shared>> {
    with_executor(|shared| shared.cloned())
}

/// Lends `body` the [`executor`].
#[inline(always)]
pub(crate) fn with_executor<R>(body: impl FnOnce(Option<&Arc<Shared>>) -> R) -> R {
    let entered = entered();
    with_runner(|runner| body(entered.as_ref().or(runner.map(|runner| runner.shared()))))
}

/// Makes `shared` the current executor until the guard is dropped.
pub(crate) fn enter(shared: Arc<Shared>) -> EnterGuard {
    CONTEXT.with(|context| EnterGuard {
        outer: context.replace_entered(Some(shared)),
        outer_depth: context.depth.replace(context.depth.get() + 1),
        not_send: PhantomData,
    })
}

pub(crate) struct EnterGuard {
    outer: Option<Arc<Shared>>,
    outer_depth: usize,
    /// A `MutexGuard` is `Sync` but not `Send`.
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

impl Drop for EnterGuard {
    fn drop(&mut self) {
        let depth = CONTEXT.with(|context| {
            let depth = context.depth.replace(context.depth.get().min(self.outer_depth));
            if depth > self.outer_depth {
                context.replace_entered(self.outer.take());
            }
            depth
        });
        assert!(
            depth == self.outer_depth + 1 || thread::panicking(),
            "the guards of `Handle::enter` were dropped out of order: drop the last one first"
        );
    }
}

/// What each thread of an executor's own tokio runtime calls first and last, so that it has entered that
/// executor for life. The reference is weak since `Shared` holds the runtime's handle.
pub(crate) fn tokio_hooks(shared: Weak<Shared>) -> (impl Fn() + Send + Sync + 'static, fn()) {
    let enter = move || {
        CONTEXT.with(|context| {
            context.replace_entered(shared.upgrade());
            context.yield_at.set(Some(Instant::now()));
        });
    };
    (enter, || drop(CONTEXT.with(|context| context.replace_entered(None))))
}

/// The executor that has built the tokio runtime to which the calling thread belongs, if one has.
pub(crate) fn owner_of_tokio_thread() -> Option<Arc<Shared>> {
    CONTEXT.with(|context| context.yield_at.get()).and_then(|_| entered())
}

/// Makes one `poll` of a task's future, during which the thread may lose its core if the task allows that.
/// It is ready with what to do with the task, if that is to end.
///
/// # Safety
///
/// Call it only from the poll that async-task makes of a task, with that poll's `cx`.
#[inline(always)]
pub(crate) unsafe fn poll_preemptibly(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<()>,
) -> Poll<Order> {
    with_runner(|runner| {
        let runner = runner.filter(|runner| runner.is_preemptible());
        // SAFETY: a run loop polls no task inside another's poll or a use of the core, so this is the one
        // that it has picked.
        if runner.is_some_and(|runner| !unsafe { runner.open_poll(cx.waker()) }) {
            return Poll::Pending;
        }
        let poll = poll(cx);
        runner.map_or(poll.map(|()| Order::Poll), |runner| runner.close_poll(poll))
    })
}

/// Whether a checkpoint is to pause.
#[inline]
pub(crate) fn should_pause() -> bool {
    with_runner(|runner| runner.map_or_else(should_yield_to_tokio, |runner| runner.should_pause()))
}

#[cold]
fn should_yield_to_tokio() -> bool {
    CONTEXT.with(|context| {
        let due =
            context.yield_at.get().and_then(|at| Some(Instant::now()).filter(|&now| now >= at));
        due.inspect(|&now| context.yield_at.set(Some(now + TOKIO_SLICE))).is_some()
    })
}

/// Wakes the calling task, which must then return `Pending`.
#[inline(never)]
pub(crate) fn pause(why: Pause, cx: &Context<'_>) {
    with_runner(|runner| runner.map(|runner| runner.note_pause(why)));
    cx.waker().wake_by_ref();
}
