//! Running a task once, and what the caller and the task's wrapper tell each other meanwhile.

#![allow(unsafe_code)]

use std::cell::Cell;

use super::id::Id;
use super::meta::Runnable;
use super::task_ref::{Polled, TaskRef};

/// What the wrapper is to do with the future.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Poll,
    Cancel,
    /// As `Cancel`, but the handle says that the job would have missed its deadline.
    Shed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Finished,
    Cancelled,
}

#[derive(Clone, Copy)]
struct Run {
    task: Option<Polled>,
    order: Order,
    ending: Option<Ending>,
}

thread_local! {
    static CURRENT: Cell<Run> =
        const { Cell::new(Run { task: None, order: Order::Poll, ending: None }) };
}

/// Runs the task once, and says whether it has ended.
#[inline]
pub(crate) fn run(runnable: Runnable, order: Order) -> Option<Ending> {
    enter(Polled::new(runnable.metadata()), order, || _ = runnable.run())
}

/// Runs `destructors`, which must not unwind, with `task` as the calling task.
pub(crate) fn as_task(task: &TaskRef, destructors: impl FnOnce()) {
    enter(Polled::new(task.metadata()), Order::Poll, destructors);
}

#[inline]
fn enter(task: Polled, order: Order, body: impl FnOnce()) -> Option<Ending> {
    // Runs nest when a poll or a destructor spawns on an executor that is gone.
    let outer = CURRENT.replace(Run { task: Some(task), order, ending: None });
    body();
    CURRENT.replace(outer).ending
}

#[inline]
pub(crate) fn order() -> Order {
    CURRENT.get().order
}

/// Records that the calling task's future has been dropped.
///
/// # Safety
///
/// Call it only from the poll that async-task makes of a task, inside [`run`].
#[inline]
pub(crate) unsafe fn end(ending: Ending) {
    let run = CURRENT.get();
    CURRENT.set(Run { ending: Some(ending), ..run });
    if let Some(task) = run.task {
        // SAFETY: the task is being polled.
        unsafe { task.metadata() }.set_ended();
    }
}

/// The id of the calling task. The destructors of its future and of an unclaimed output see it too.
///
/// # Panics
///
/// Outside a task of quantime's. The future of a `block_on` is not a task.
#[track_caller]
pub fn id() -> Id {
    try_id().expect("`task::id` needs a quantime task: use `task::try_id` elsewhere")
}

/// The id of the calling task, or `None` where [`id`] would panic.
pub fn try_id() -> Option<Id> {
    CURRENT.get().task.map(|task| task.address().id())
}
