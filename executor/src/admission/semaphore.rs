//! A semaphore that gives out its permits in the order in which they were asked for.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

/// Why a job was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubmitError {
    /// A limit on waiting jobs, or on the jobs of its class, has been reached.
    #[error("the job was refused: a limit on the number of jobs has been reached")]
    Full,
    /// A shutdown has begun, or the executor is gone.
    #[error("the job was refused: a shutdown has begun")]
    Closed,
    /// The job would miss its [latency target](crate::Builder::latency_target) or its deadline, or make others late.
    #[error("the job was refused: it would finish too late, or would make others late")]
    Overloaded,
}

pub(crate) struct Semaphore(Mutex<State>);

struct State {
    /// Zero while anyone waits, since a permit that is freed goes straight to the first of them.
    free: usize,
    /// A waiter whose number is no longer here has been given a permit.
    waiters: BTreeMap<u64, Waker>,
    next_number: u64,
    is_closed: bool,
}

pub(crate) struct Permit(Arc<Semaphore>);

/// A wait for a permit.
pub(crate) struct Acquire {
    semaphore: Arc<Semaphore>,
    number: Option<u64>,
}

impl Semaphore {
    pub(crate) fn new(permits: NonZeroUsize) -> Arc<Self> {
        let waiters = BTreeMap::new();
        let state = State { free: permits.get(), waiters, next_number: 0, is_closed: false };
        Arc::new(Self(Mutex::new(state)))
    }

    #[inline]
    pub(crate) fn try_acquire(self: Arc<Self>) -> Result<Permit, SubmitError> {
        self.0.lock().take_free()?;
        Ok(Permit(self))
    }

    pub(crate) fn acquire(self: &Arc<Self>) -> Acquire {
        Acquire { semaphore: Arc::clone(self), number: None }
    }

    pub(crate) fn close(&self) {
        let mut state = self.0.lock();
        state.is_closed = true;
        let waiters = std::mem::take(&mut state.waiters);
        drop(state);
        waiters.into_values().for_each(Waker::wake);
    }

    fn release(&self) {
        let mut state = self.0.lock();
        let Some((_, first)) = state.waiters.pop_first() else {
            state.free = state.free.saturating_add(1);
            return;
        };
        drop(state);
        first.wake();
    }
}

impl State {
    #[inline]
    fn take_free(&mut self) -> Result<(), SubmitError> {
        if self.is_closed {
            return Err(SubmitError::Closed);
        }
        self.free = self.free.checked_sub(1).ok_or(SubmitError::Full)?;
        Ok(())
    }
}

impl Future for Acquire {
    type Output = Result<Permit, SubmitError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { semaphore, number } = self.get_mut();
        let mut state = semaphore.0.lock();
        let taken = match *number {
            _ if state.is_closed => Err(SubmitError::Closed),
            Some(number) if state.waiters.contains_key(&number) => Err(SubmitError::Full),
            Some(_) => Ok(()),
            None => state.take_free(),
        };
        if taken != Err(SubmitError::Full) {
            *number = None;
            return Poll::Ready(taken.map(|()| Permit(Arc::clone(semaphore))));
        }
        state.next_number += 1;
        let number = *number.get_or_insert(state.next_number);
        let _replaced = state.waiters.insert(number, cx.waker().clone());
        drop(state);
        Poll::Pending
    }
}

impl Drop for Acquire {
    fn drop(&mut self) {
        let Some(number) = self.number else { return };
        let waker = self.semaphore.0.lock().waiters.remove(&number);
        if waker.is_none() {
            self.semaphore.release();
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.release();
    }
}
