//! A task's result, and why it may have no output.

use std::any::Any;
use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io, mem};

use parking_lot::Mutex;

use super::id::Id;

type Payload = Box<dyn Any + Send + 'static>;

/// A task was cancelled, or it panicked in a poll or in a destructor.
pub struct JoinError {
    id: Id,
    reason: Option<Box<Reason>>,
}

/// A `JoinError` without its id. It is one word, since each task reserves room for it.
pub(crate) struct Failure {
    /// `None` for a plain cancellation.
    reason: Option<Box<Reason>>,
}

enum Reason {
    Hopeless,
    /// The mutex makes the error `Sync`.
    Panic(Mutex<Payload>),
}

impl Failure {
    pub(crate) fn cancelled() -> Self {
        Self { reason: None }
    }

    pub(crate) fn hopeless() -> Self {
        Self { reason: Some(Box::new(Reason::Hopeless)) }
    }

    pub(crate) fn panicked(payload: Payload) -> Self {
        Self { reason: Some(Box::new(Reason::Panic(Mutex::new(payload)))) }
    }
}

impl JoinError {
    pub(crate) fn new(id: Id, failure: Failure) -> Self {
        Self { id, reason: failure.reason }
    }

    /// The id of the task.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Whether the task was aborted, its job was dropped, or its executor or its tokio runtime has ended.
    pub fn is_cancelled(&self) -> bool {
        !self.is_panic()
    }

    /// Whether the task's job was dropped, because it or another would have missed a latency target or a deadline.
    pub fn is_hopeless(&self) -> bool {
        matches!(self.reason.as_deref(), Some(Reason::Hopeless))
    }

    /// Whether the task panicked.
    pub fn is_panic(&self) -> bool {
        matches!(self.reason.as_deref(), Some(Reason::Panic(_)))
    }

    /// The panic's payload, as for [`std::panic::resume_unwind`].
    ///
    /// # Panics
    ///
    /// If the task did not panic.
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send + 'static> {
        self.try_into_panic().expect("`into_panic` needs a task that panicked")
    }

    /// The panic's payload.
    ///
    /// # Errors
    ///
    /// Gives the error back if the task did not panic.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send + 'static>, Self> {
        match self.reason.map(|reason| *reason) {
            Some(Reason::Panic(payload)) => Ok(payload.into_inner()),
            other => Err(Self { id: self.id, reason: other.map(Box::new) }),
        }
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let payload = match self.reason.as_deref() {
            None => return f.write_str("task was cancelled"),
            Some(Reason::Hopeless) => {
                return f.write_str("job was dropped to keep a latency target or a deadline");
            }
            Some(Reason::Panic(payload)) => payload.lock(),
        };
        match panic_message(&**payload) {
            Some(message) => write!(f, "task panicked: {message}"),
            None => f.write_str("task panicked"),
        }
    }
}

/// The text of a panic's payload, if it has one.
pub(crate) fn panic_message(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinError({self})")
    }
}

impl Error for JoinError {}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(error)
    }
}

/// Runs destructors, and lets no panic of theirs go further.
#[inline]
pub(crate) fn contain(destructors: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(destructors)) {
        discard(payload);
    }
}

#[cold]
fn discard(payload: Box<dyn Any + Send>) {
    // A payload may itself panic when dropped. Leak the next one to end the chain.
    mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
}

/// A task's result. If nobody takes it, a panic in its destructor goes no further.
pub(crate) struct Outcome<T>(pub(crate) Option<Result<T, Failure>>);

impl<T> Outcome<T> {
    #[inline]
    pub(crate) fn take(&mut self) -> Result<T, Failure> {
        self.0.take().expect("an outcome holds its result until it is taken")
    }

    #[inline]
    pub(crate) fn fail(&mut self, failure: Failure) {
        contain(|| self.0 = None);
        self.0 = Some(Err(failure));
    }
}

impl<T> Drop for Outcome<T> {
    #[inline]
    fn drop(&mut self) {
        contain(|| self.0 = None);
    }
}
