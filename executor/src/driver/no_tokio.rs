//! The driver without the feature `tokio`. It never needs the thread.

use std::task::Waker;

use quantime_policies::Nanos;

pub(crate) enum TokioRuntime {}

impl TokioRuntime {
    pub(crate) fn outer() -> Option<Self> {
        None
    }

    pub(crate) fn may_block() -> bool {
        true
    }

    pub(crate) fn shut_down(self, _may_block: bool, _drop_tasks: impl FnOnce()) {}
}

pub(crate) struct Driver;

impl Driver {
    pub(crate) fn new() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn due_at(&self) -> Nanos {
        Nanos::MAX
    }

    pub(crate) fn set_due_now(&self) {}

    #[inline]
    pub(crate) fn notify(&self) {}

    #[inline]
    pub(crate) fn is_out_of_budget(&self) -> bool {
        false
    }

    #[inline]
    pub(crate) fn may_have_deferred(&self, _matters: impl FnOnce() -> bool) -> bool {
        false
    }

    #[inline]
    pub(crate) fn pause_tokio_task(&self) -> Option<u8> {
        None
    }

    pub(crate) fn resume_tokio_task(&self, _token: u8, _waker: &Waker) -> bool {
        false
    }
}
