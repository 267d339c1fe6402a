//! Adapters that place checkpoints for the user.

#[cfg(feature = "stackful")]
use std::io::{self, BufRead, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use pin_project_lite::pin_project;

use crate::checkpoint::Checkpoint;

/// Some 50 µs of deflate, or 10 µs of parsing JSON.
#[cfg(feature = "stackful")]
const BYTES: usize = 2 << 10;

pin_project! {
    /// Passes a checkpoint as data goes through it.
    ///
    /// Around a `Stream` it awaits [`checkpoint`](crate::checkpoint) between items. With the
    /// feature `stackful` it also wraps a `Read`, `BufRead`, `Write` or `Iterator`, and calls
    /// `stackful::checkpoint`. Code that reads from it or writes to it then gives way, unchanged.
    ///
    /// It cuts large reads and writes into steps. So put it outside an encoder or a decoder,
    /// where each step is a little work, and outside a `BufReader` or `BufWriter`.
    #[derive(Clone, Debug)]
    pub struct Checkpointed<T> {
        #[pin]
        inner: T,
        step: Option<usize>,
        // The items or bytes since the last checkpoint.
        passed: usize,
        checkpoint: Checkpoint,
    }
}

impl<T> Checkpointed<T> {
    /// Passes a checkpoint after each item, or after each 2 KiB.
    pub fn new(inner: T) -> Self {
        Self { inner, step: None, passed: 0, checkpoint: Checkpoint::default() }
    }

    /// Sets how many items or bytes go between checkpoints. Aim at 5 to 100 µs of work.
    ///
    /// # Panics
    ///
    /// If it is zero.
    #[must_use]
    #[track_caller]
    pub fn step(mut self, items_or_bytes: usize) -> Self {
        assert!(items_or_bytes > 0, "invalid step 0: expected a whole number of 1 or more");
        self.step = Some(items_or_bytes);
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

    /// Passes a checkpoint if one is due, and gives the step.
    #[cfg(feature = "stackful")]
    #[inline]
    fn before_more(&mut self, default_step: usize) -> usize {
        let step = self.step.unwrap_or(default_step);
        if self.passed >= step {
            self.passed = 0;
            crate::stackful::checkpoint();
        }
        step
    }
}

impl<S: Stream> Stream for Checkpointed<S> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        let this = self.project();
        if *this.passed >= this.step.unwrap_or(1) {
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

#[cfg(feature = "stackful")]
impl<R: Read> Read for Checkpointed<R> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.before_more(BYTES).min(buffer.len());
        self.inner.read(&mut buffer[..most]).inspect(|read| self.passed += read)
    }
}

#[cfg(feature = "stackful")]
impl<R: BufRead> BufRead for Checkpointed<R> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let most = self.before_more(BYTES);
        self.inner.fill_buf().map(|buffer| &buffer[..most.min(buffer.len())])
    }

    #[inline]
    fn consume(&mut self, amount: usize) {
        self.passed += amount;
        self.inner.consume(amount);
    }
}

#[cfg(feature = "stackful")]
impl<W: Write> Write for Checkpointed<W> {
    #[inline]
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        let most = self.before_more(BYTES).min(buffer.len());
        self.inner.write(&buffer[..most]).inspect(|written| self.passed += written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

#[cfg(feature = "stackful")]
impl<I: Iterator> Iterator for Checkpointed<I> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        self.before_more(1);
        self.passed += 1;
        self.inner.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.inner.size_hint()
    }
}

#[cfg(feature = "stackful")]
impl<I: ExactSizeIterator> ExactSizeIterator for Checkpointed<I> {}
