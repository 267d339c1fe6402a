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

    pub(crate) fn progress(&self) -> impl Iterator<Item = u64> {
        std::iter::empty()
    }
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
