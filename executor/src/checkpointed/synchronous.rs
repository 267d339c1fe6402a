//! `Checkpointed` around readers, writers and iterators.

use std::io::{self, BufRead, Read, Write};

use super::Checkpointed;
use crate::stackful::checkpoint;

/// Some 50 µs of deflate, or 10 µs of parsing JSON.
const BYTES: usize = 2 << 10;

impl<T> Checkpointed<T> {
    /// Passes a checkpoint if one is due, and gives the step.
    #[inline]
    fn before_more(&mut self, default_step: usize) -> usize {
        let step = self.step.unwrap_or(default_step);
        if self.passed >= step {
            self.passed = 0;
            checkpoint();
        }
        step
    }
}

impl<R: Read> Read for Checkpointed<R> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.before_more(BYTES).min(buffer.len());
        self.inner.read(&mut buffer[..most]).inspect(|read| self.passed += read)
    }
}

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

impl<I: ExactSizeIterator> ExactSizeIterator for Checkpointed<I> {}
