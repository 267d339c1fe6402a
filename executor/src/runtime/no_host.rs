//! Stands in for `host.rs` without the feature `tokio`: the thread is always ours alone.

use std::io;
use std::pin::Pin;

use quantime_policies::Nanos;

use super::Core;
use crate::remote::Shared;
use crate::scheduler::TaskKey;
use crate::thread_config::ThreadConfig;

pub(crate) struct Host;

impl Host {
    pub(crate) fn none() -> Self {
        Self
    }

    pub(crate) fn own(
        _shared: &std::sync::Arc<Shared>,
        _threads: &ThreadConfig,
    ) -> io::Result<Self> {
        Ok(Self)
    }

    pub(crate) fn outer() -> Option<Self> {
        None
    }

    pub(crate) fn share(&self) -> Option<Self> {
        None
    }

    pub(crate) fn publish(&self, _shared: &Shared) {}

    pub(crate) fn run<F: Future>(&self, core: &Core, root: Pin<&mut F>) -> F::Output {
        core.run(root)
    }

    pub(crate) fn may_block() -> bool {
        true
    }

    pub(crate) fn shut_down(&mut self, core: &Core, _may_block: bool) {
        core.shut_down();
    }
}

#[derive(Default)]
pub(super) struct Guest {}

impl Guest {
    #[inline]
    pub(super) fn visit_at(&self) -> Nanos {
        Nanos::MAX
    }

    #[inline]
    pub(super) fn rouse(&self) {}

    #[inline]
    pub(super) fn pause_tokio_task(&self) -> Option<u8> {
        None
    }

    pub(super) fn resume_tokio_task(&self, _token: u8, _waker: &std::task::Waker) -> bool {
        false
    }
}

impl Core {
    #[inline]
    pub(super) fn visit_if_out_of_budget(&self) {}

    #[inline]
    pub(super) fn hold_turn_if_deferred(&self, _key: TaskKey, _cpu: Nanos) -> bool {
        false
    }
}
