//! A second reference to a task.

#![allow(unsafe_code)]

use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::task::Waker;

use async_task::Task;

use super::meta::{Meta, Runnable};

/// A counted reference to a task, whatever its output. It neither runs the task nor takes its result.
///
/// async-task has no such type, and only a `Runnable` can make the `Waker` that holds a count.
/// So this relies on a `Task` being just the pointer that `Runnable::into_raw` gives.
pub(crate) struct TaskRef<S> {
    /// Never polled or dropped, so its type of output means nothing.
    task: ManuallyDrop<Task<(), Meta<S>>>,
    /// Keeps the task allocated. It is never woken.
    _waker: Waker,
}

impl<S> TaskRef<S> {
    pub(crate) fn new<T>(task: &Task<T, Meta<S>>) -> Self {
        const { assert!(size_of::<Task<T, Meta<S>>>() == size_of::<NonNull<()>>()) };
        // SAFETY: whatever its output, a `Task` is one pointer to the task's header, as the size
        // confirms, and a `Runnable` is the same pointer. `task` keeps that header allocated.
        // Neither copy is dropped, run or polled, and `metadata`, `is_finished` and `waker` use
        // only the header and the metadata, which any thread may share: through its `Task` field,
        // a `TaskRef` is `Send` or `Sync` only if its metadata is both.
        let (runnable, copy) = unsafe {
            let header = mem::transmute_copy::<_, NonNull<()>>(task);
            (ManuallyDrop::new(Runnable::<S>::from_raw(header)), mem::transmute_copy(task))
        };
        assert!(ptr::eq(runnable.metadata(), task.metadata()), "async-task has changed its layout");
        Self { task: copy, _waker: runnable.waker() }
    }

    pub(crate) fn metadata(&self) -> &Meta<S> {
        self.task.metadata()
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.task.is_finished()
    }
}

impl<S> Clone for TaskRef<S> {
    fn clone(&self) -> Self {
        Self::new(&self.task)
    }
}
