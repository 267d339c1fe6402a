//! Awaiting or aborting a task.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_task::Task;

use super::guarded::Outcome;
use super::{JoinError, Meta};
use crate::remote::{Message, Whereabouts};
use crate::runtime::context;

/// The result of a spawned task, which any thread or runtime can await.
///
/// Dropping the handle detaches the task, which runs on. See [`cancel_on_drop`](Self::cancel_on_drop).
pub struct JoinHandle<T> {
    /// `None` once the result has been taken.
    task: Option<Task<Outcome<T>, Meta>>,
}

impl<T> JoinHandle<T> {
    pub(super) fn new(task: Task<Outcome<T>, Meta>) -> Self {
        Self { task: Some(task) }
    }

    /// Cancels the task at its next await point, unless it finishes first.
    ///
    /// A queued task does not wait for its turn: its future is dropped at the
    /// running job's next checkpoint. The handle resolves after that drop.
    pub fn abort(&self) {
        let Some(task) = self.task.as_ref().filter(|task| !task.is_finished()) else {
            return;
        };
        let meta @ Meta { shared, ticket, .. } = task.metadata();
        let (place, home) = (ticket.abort(), meta.core());
        match place {
            Some(Whereabouts::Admitted(key)) => {
                context::with_own(shared, home, |core| match core {
                    Some(core) => core.abort(key),
                    None => shared.tell(home, Message::Abort(key)),
                })
            }
            Some(Whereabouts::Shelved(key)) => shared.tell(home, Message::Shelved(key)),
            None => {}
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
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let task = self.task.as_mut().expect("a `JoinHandle` was polled after it gave its result");
        let outcome = ready!(Pin::new(task).poll(cx));
        self.task = None;
        Poll::Ready(outcome.into_result())
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        if let Some(task) = self.task.take() {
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
    /// For a task that has just been spawned.
    #[cfg(feature = "tower")]
    pub(crate) fn poll_task_if_alone(&self) {
        if let Some(meta) = self.0.task.as_ref().map(Task::metadata) {
            context::with_own(&meta.shared, meta.core(), |core| {
                core.map(|core| core.poll_if_alone(meta))
            });
        }
    }

    /// Gives back a handle that lets the task run on.
    pub fn into_inner(mut self) -> JoinHandle<T> {
        JoinHandle { task: self.0.task.take() }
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
