//! A number of places, given out in the order in which they were asked for.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use super::SubmitError;

pub(super) struct Line(Mutex<State>);

struct State {
    /// Zero while anyone waits, since a place that is freed goes straight to the first of them.
    free: usize,
    /// A waiter whose number is no longer here has been given a place.
    waiters: BTreeMap<u64, Waker>,
    next_number: u64,
    is_closed: bool,
}

pub(super) struct Place(Arc<Line>);

/// A wait for a place.
pub(super) struct Take {
    line: Arc<Line>,
    number: Option<u64>,
}

impl Line {
    pub(super) fn new(places: NonZeroUsize) -> Arc<Self> {
        let waiters = BTreeMap::new();
        let state = State { free: places.get(), waiters, next_number: 0, is_closed: false };
        Arc::new(Self(Mutex::new(state)))
    }

    #[inline]
    pub(super) fn try_take(self: Arc<Self>) -> Result<Place, SubmitError> {
        self.0.lock().take_free()?;
        Ok(Place(self))
    }

    pub(super) fn take(self: &Arc<Self>) -> Take {
        Take { line: Arc::clone(self), number: None }
    }

    pub(super) fn close(&self) {
        let mut state = self.0.lock();
        state.is_closed = true;
        let waiters = std::mem::take(&mut state.waiters);
        drop(state);
        waiters.into_values().for_each(Waker::wake);
    }

    fn give_back(&self) {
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

impl Future for Take {
    type Output = Result<Place, SubmitError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { line, number } = self.get_mut();
        let mut state = line.0.lock();
        let taken = match *number {
            _ if state.is_closed => Err(SubmitError::Closed),
            Some(number) if state.waiters.contains_key(&number) => Err(SubmitError::Full),
            Some(_) => Ok(()),
            None => state.take_free(),
        };
        if taken != Err(SubmitError::Full) {
            *number = None;
            return Poll::Ready(taken.map(|()| Place(Arc::clone(line))));
        }
        state.next_number += 1;
        let number = *number.get_or_insert(state.next_number);
        let _replaced = state.waiters.insert(number, cx.waker().clone());
        drop(state);
        Poll::Pending
    }
}

impl Drop for Take {
    fn drop(&mut self) {
        let Some(number) = self.number else { return };
        let waker = self.line.0.lock().waiters.remove(&number);
        if waker.is_none() {
            self.line.give_back();
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.give_back();
    }
}
