//! An adapter that places checkpoints for the user.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use pin_project_lite::pin_project;

use crate::checkpoint::Checkpoint;

pin_project! {
    /// Wraps a `Stream`, and awaits [`checkpoint`](crate::checkpoint) between its items.
    #[derive(Clone, Debug)]
    pub struct Checkpointed<T> {
        #[pin]
        inner: T,
        step: usize,
        // The items since the last checkpoint.
        passed: usize,
        checkpoint: Checkpoint,
    }
}

impl<T> Checkpointed<T> {
    /// Passes a checkpoint after each item.
    pub fn new(inner: T) -> Self {
        Self { inner, step: 1, passed: 0, checkpoint: Checkpoint::default() }
    }

    /// Sets how many items go between checkpoints. Aim at 5 to 100 µs of work.
    ///
    /// # Panics
    ///
    /// If it is zero.
    #[must_use]
    #[track_caller]
    pub fn step(mut self, items: usize) -> Self {
        assert!(items > 0, "invalid step 0: expected a whole number of 1 or more");
        self.step = items;
        self
    }

    /// What it wraps.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// What it wraps.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Unwraps it. It buffers nothing, so nothing is lost.
    pub fn into_inner(self) -> T {
        self.inner
    }
}

impl<S: Stream> Stream for Checkpointed<S> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        let this = self.project();
        if *this.passed >= *this.step {
            ready!(Pin::new(&mut *this.checkpoint).poll(cx));
            *this.passed = 0;
            *this.checkpoint = Checkpoint::default();
        }
        this.inner.poll_next(cx).map(|item| item.inspect(|_| *this.passed += 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.inner.size_hint()
    }
}
