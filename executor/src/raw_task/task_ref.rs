//! Further references to a task, whatever its output. They neither run it nor take its result.
//!
//! A task's metadata is in its one allocation, which does not move and which any of its wakers keeps alive.

#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::task::Waker;

use super::id::Address;
use super::meta::{Meta, Runnable};

/// Points to the metadata of a task that some thread is polling.
#[derive(Clone, Copy)]
pub(crate) struct Polled(NonNull<Meta>);

// SAFETY: it gives only shared access to a `Meta`, which is `Sync`.
unsafe impl Send for Polled where Meta: Sync {}
// SAFETY: as above.
unsafe impl Sync for Polled where Meta: Sync {}

impl Polled {
    #[inline]
    pub(crate) fn new(meta: &Meta) -> Self {
        Self(meta.into())
    }

    pub(crate) fn address(self) -> Address {
        Address::of(self.0)
    }

    /// # Safety
    ///
    /// The task must be allocated for as long as the result is used, as it is until its poll ends.
    #[inline]
    pub(crate) unsafe fn metadata<'a>(self) -> &'a Meta {
        // SAFETY: the caller says so.
        unsafe { self.0.as_ref() }
    }
}

/// A counted reference.
#[derive(Clone)]
pub(crate) struct TaskRef {
    meta: Polled,
    waker: Waker,
}

impl TaskRef {
    #[inline]
    pub(crate) fn new(runnable: &Runnable) -> Self {
        Self { meta: Polled::new(runnable.metadata()), waker: runnable.waker() }
    }

    /// # Safety
    ///
    /// `waker` must be a waker of the task that `meta` belongs to.
    pub(crate) unsafe fn from_parts(meta: &Meta, waker: Waker) -> Self {
        Self { meta: Polled::new(meta), waker }
    }

    #[inline]
    pub(crate) fn metadata(&self) -> &Meta {
        // SAFETY: the waker keeps the task allocated.
        unsafe { self.meta.metadata() }
    }

    pub(crate) fn waker(&self) -> &Waker {
        &self.waker
    }
}
