//! Allocating a task, routing its wakes, and keeping a reference to it.

#![allow(unsafe_code)]

use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::Waker;

use async_task::{Builder, ScheduleInfo, Task, WithInfo};

use super::guarded::Guarded;
use super::{JoinHandle, Meta, Runnable};
use crate::remote::{Message, Shared};
use crate::runtime::{Core, context};

/// A task for the executor behind `shared`, made on any thread.
#[inline]
pub(crate) fn new<F>(future: F, shared: &Arc<Shared>) -> (Runnable, JoinHandle<F::Output>)
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let (runnable, task) = Builder::new()
        .metadata(Meta::new(shared, false))
        .spawn(|_| Guarded::new(future), WithInfo(schedule));
    (runnable, JoinHandle::new(task))
}

/// A task that never leaves the thread of `core`. The caller gives the runnable to `core`.
#[inline]
pub(crate) fn new_local<F>(future: F, core: &Core) -> (Runnable, JoinHandle<F::Output>)
where
    F: Future + 'static,
{
    let builder = Builder::new().metadata(Meta::new(core.shared(), true));
    // SAFETY: the future and `schedule` are `'static`, and `schedule` is `Send + Sync`. What
    // remains is that a future that is not `Send` be polled and dropped only on this thread.
    // `Core` is not `Sync` and its owner is not `Send`, so this is the only thread it runs on.
    // `Core::admit` makes that core the task's home, and both ways to another, `Offer::new`
    // and `Scheduler::emigrate`, assert that the task is not local. `schedule` passes the runnable to that core or to its inbox, and never drops it. Only
    // the core empties the inbox, and does so until every task has ended. If the core is leaked
    // instead, a runnable in the inbox keeps the inbox alive through `Meta::shared`. The output
    // is dropped here or by the `JoinHandle`, which is `Send` only if the output is.
    let (runnable, task) =
        unsafe { builder.spawn_unchecked(|_| Guarded::new(future), WithInfo(schedule)) };
    (runnable, JoinHandle::new(task))
}

/// A counted reference to a task, whatever its output. It neither runs the task nor takes its result.
///
/// async-task has no such type, and only a `Runnable` can make the `Waker` that holds a count.
/// So this relies on a `Task` being just the pointer that `Runnable::into_raw` gives.
pub(super) struct TaskRef {
    /// Never polled or dropped, so its type of output means nothing.
    task: ManuallyDrop<Task<(), Meta>>,
    /// Keeps the task allocated. It is never woken.
    _waker: Waker,
}

impl TaskRef {
    pub(super) fn new<T>(task: &Task<T, Meta>) -> Self {
        const { assert!(size_of::<Task<T, Meta>>() == size_of::<NonNull<()>>()) };
        // SAFETY: whatever its output, a `Task` is one pointer to the task's header, as the size
        // confirms, and a `Runnable` is the same pointer. `task` keeps that header allocated.
        // Neither copy is dropped, run or polled, and `metadata`, `is_finished` and `waker` use
        // only the header and the metadata, which any thread may share.
        let (runnable, copy) = unsafe {
            let header = mem::transmute_copy::<_, NonNull<()>>(task);
            (ManuallyDrop::new(Runnable::from_raw(header)), mem::transmute_copy(task))
        };
        assert!(ptr::eq(runnable.metadata(), task.metadata()), "async-task has changed its layout");
        Self { task: copy, _waker: runnable.waker() }
    }

    pub(super) fn metadata(&self) -> &Meta {
        self.task.metadata()
    }

    pub(super) fn is_finished(&self) -> bool {
        self.task.is_finished()
    }
}

impl Clone for TaskRef {
    fn clone(&self) -> Self {
        Self::new(&self.task)
    }
}

/// Captures nothing, which spares async-task two atomic operations on each wake.
#[inline]
fn schedule(runnable: Runnable, info: ScheduleInfo) {
    let is_home = |core: &Core, meta: &Meta| core.is(&meta.shared, meta.core());
    context::with(|core| match core.filter(|core| is_home(core, runnable.metadata())) {
        Some(core) if info.woken_while_running => core.keep_for_next_poll(runnable),
        Some(core) => core.wake(runnable),
        None => wake_remotely(runnable),
    });
}

#[inline(never)]
fn wake_remotely(runnable: Runnable) {
    // Once sent, the task may finish and free its own reference before `send` returns.
    let shared = Arc::clone(&runnable.metadata().shared);
    shared.inboxes[runnable.metadata().core()]
        .send(Message::Wake { runnable, at: shared.clock.read() });
}
