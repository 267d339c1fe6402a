//! The driver without the feature `tokio`. It never needs the thread.

use std::task::Waker;

use quantime_policies::Nanos;

pub(crate) enum TokioRuntime {}

impl TokioRuntime {
    pub(crate) fn outer() -> Option<Self> {
        None
    }

    pub(crate) fn io_driver(&self) -> Option<IoDriver> {
        None
    }

    pub(crate) fn may_block() -> bool {
        true
    }

    pub(crate) fn shut_down(self, _may_block: bool, _drop_tasks: impl FnOnce(&mut dyn FnMut())) {}
}

pub(crate) enum IoDriver {}

impl IoDriver {
    pub(crate) fn epoll(&self) -> Option<i32> {
        None
    }
}

pub(crate) struct TokioContext;

impl TokioContext {
    pub(crate) fn current() -> Self {
        Self
    }

    pub(crate) fn run<R>(&self, _is_closure: bool, body: impl FnOnce() -> R) -> R {
        body()
    }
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

    pub(crate) fn release_wakes(&self) {}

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
