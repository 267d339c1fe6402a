//! Awaiting or aborting a task.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll};

use async_task::Task;

use crate::message::Message;
use crate::raw_task::{Id, JoinError, Kind, Meta, Outcome, Position, Runnable, TaskRef, run};
use crate::thread;

/// The result of a spawned task, which any thread or runtime can await.
///
/// Dropping the handle detaches the task, which runs on. See [`cancel_on_drop`](Self::cancel_on_drop).
pub struct JoinHandle<T> {
    /// `None` only in a handle that is being dropped.
    task: Option<Task<Outcome<T>, Meta>>,
    reference: TaskRef,
}

impl<T> JoinHandle<T> {
    #[inline]
    pub(crate) fn new(runnable: &Runnable, task: Task<Outcome<T>, Meta>) -> Self {
        Self { task: Some(task), reference: TaskRef::new(runnable) }
    }

    /// Cancels the task at its next await point, unless it finishes first.
    ///
    /// A queued task does not wait for its turn: its future is dropped at the
    /// running job's next checkpoint. The handle resolves after that drop.
    pub fn abort(&self) {
        if !self.is_finished() {
            abort(&self.reference);
        }
    }

    /// Makes dropping the handle [`abort`](Self::abort) the task, so that a caller who leaves
    /// stops costing CPU time.
    pub fn cancel_on_drop(self) -> CancelOnDrop<T> {
        CancelOnDrop(self)
    }

    /// Whether the task has ended, and its future has been dropped.
    pub fn is_finished(&self) -> bool {
        self.task.as_ref().is_none_or(Task::is_finished)
    }

    /// A handle that can abort the task from any thread, also after this one is gone.
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle(self.reference.clone())
    }

    /// The id of the task, which [`task::id`](crate::task::id()) gives inside it.
    pub fn id(&self) -> Id {
        self.reference.metadata().address().id()
    }
}

impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let task = self.task.as_mut().filter(|task| !task.metadata().state.is_joined());
        let task = task.expect("a `JoinHandle` was polled after it gave its result");
        let Poll::Ready(outcome) = &mut Pin::new(&mut *task).poll(cx) else {
            return Poll::Pending;
        };
        let meta = task.metadata();
        meta.state.set_joined();
        match outcome.take() {
            Ok(output) => Poll::Ready(Ok(output)),
            Err(failure) => Poll::Ready(Err(JoinError::new(meta.address().id(), failure))),
        }
    }
}

impl<T> Drop for JoinHandle<T> {
    #[inline]
    fn drop(&mut self) {
        let Some(task) = self.task.take() else { return };
        if !task.metadata().state.is_joined() && task.is_finished() {
            // The output is dropped here, and its destructor may ask for the task's id.
            run::as_task(&self.reference, || task.detach());
        } else {
            task.detach();
        }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("finished", &self.is_finished()).finish()
    }
}

/// A [`JoinHandle`] that aborts its task when it is dropped.
#[must_use = "dropping it aborts the task"]
pub struct CancelOnDrop<T>(JoinHandle<T>);

impl<T> CancelOnDrop<T> {
    /// Gives back a handle that lets the task run on.
    pub fn into_inner(mut self) -> JoinHandle<T> {
        JoinHandle { task: self.0.task.take(), reference: self.0.reference.clone() }
    }
}

impl<T> Future for CancelOnDrop<T> {
    type Output = Result<T, JoinError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx)
    }
}

impl<T> Drop for CancelOnDrop<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl<T> fmt::Debug for CancelOnDrop<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CancelOnDrop").field(&self.0).finish()
    }
}

/// Aborts one task, from any thread. Dropping it does nothing.
///
/// It comes from [`JoinHandle::abort_handle`](JoinHandle::abort_handle), or from a spawn
/// on a [`JoinSet`](crate::JoinSet).
#[derive(Clone)]
pub struct AbortHandle(TaskRef);

impl AbortHandle {
    /// As [`JoinHandle::abort`](JoinHandle::abort).
    pub fn abort(&self) {
        if !self.is_finished() {
            abort(&self.0);
        }
    }

    /// As [`JoinHandle::is_finished`](JoinHandle::is_finished).
    pub fn is_finished(&self) -> bool {
        self.0.metadata().has_ended()
    }

    /// The id of the task.
    pub fn id(&self) -> Id {
        self.0.metadata().address().id()
    }

    pub(crate) fn is_aborted(&self) -> bool {
        self.0.metadata().state.is_aborted()
    }
}

impl UnwindSafe for AbortHandle {}
impl RefUnwindSafe for AbortHandle {}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AbortHandle").field("id", &self.id()).finish()
    }
}

/// Marks a task as aborted, and tells its core if that knows of the task.
fn abort(task: &TaskRef) {
    let meta = task.metadata();
    let position = meta.state.abort();
    let (inboxes, home) = (&meta.shared().inboxes, meta.core());
    match position {
        Some(Position::Table(key)) => thread::with_own(meta.shared(), home, |core| match core {
            Some(core) => core.abort(key),
            None => inboxes.tell(home, Message::Abort(key)),
        }),
        Some(Position::StealQueue(key)) => inboxes.tell(home, Message::Pushed(key)),
        // A task that tokio polls sees the mark as it wakes. Any other is on its way to a core.
        None if meta.kind() == Kind::Cooperative => task.waker().wake_by_ref(),
        None => {}
    }
}
