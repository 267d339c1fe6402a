//! The driver without the feature `tokio`. It does nothing.

use std::io;

use crate::thread_config::ThreadConfig;

#[derive(Clone, Default)]
pub(crate) struct Driver {}

impl Driver {
    pub(crate) fn of_caller() -> Self {
        Self {}
    }

    #[inline]
    pub(crate) fn exists(&self) -> bool {
        false
    }

    pub(crate) fn enter(&self) -> impl Sized {
        Self {}
    }

    pub(crate) fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        body()
    }

    #[inline]
    pub(crate) fn save_budget() -> impl Sized {}

    #[inline]
    pub(crate) fn is_out_of_budget() -> bool {
        false
    }

    pub(crate) fn spare_workers(&self) -> usize {
        0
    }

    pub(crate) fn wake_worker(&self) {}

    pub(crate) fn spawn(&self, _task: impl Future<Output = ()>) {}

    pub(crate) fn spawn_blocking(&self, _body: impl FnOnce()) {}

    pub(crate) fn for_each_worker(&self, _borrows: bool, _visit: impl FnMut(u64)) {}

    pub(crate) fn borrow(_wake_all: impl FnOnce() -> std::task::Waker) -> Borrowed {
        Borrowed {}
    }

    pub(crate) fn if_paused() -> Option<Self> {
        None
    }
}

#[derive(Default)]
pub(crate) struct Borrowed {}

impl Borrowed {
    #[inline]
    pub(crate) fn enter(&self) -> Option<impl Sized> {
        Some(Self {})
    }

    #[inline]
    pub(crate) fn end_poll(&mut self, _has_paused: impl FnOnce() -> bool) {}
}

pub(crate) enum OwnRuntime {}

impl OwnRuntime {
    pub(crate) fn build(
        _workers: usize,
        _threads: ThreadConfig,
        _hooks: (impl Fn(), fn()),
    ) -> io::Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn driver(&self) -> Driver {
        match *self {}
    }
}
