//! What a scheduler queues: a task to poll, or a poll to resume.

use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use quantime_policies::Nanos;

use super::meta::{Meta, Runnable};
use super::run::{Order, run};
use super::task_ref::TaskRef;
use crate::sync::baton::{Baton, State};

/// It is always run or cancelled, and never just dropped, so that the task's handle gets a result.
pub(crate) enum Task {
    Ready(Runnable),
    Stopped(Box<StoppedPoll>),
}

/// A poll that has lost its core, and keeps its thread. It lasts from the first stop to the poll's end.
pub(crate) struct StoppedPoll {
    pub(crate) task: TaskRef,
    pub(crate) baton: &'static Baton,
    /// The thread's CPU time, up to which the job has been charged.
    pub(crate) charged_to: Option<Nanos>,
    /// The poll's CPU time so far, and its time in blocking calls.
    pub(crate) cpu: Nanos,
    pub(crate) blocked: Nanos,
    /// The blocking call in which it last lost the core.
    pub(crate) call: Option<Call>,
    /// The core whose cap it counts against, and its key there.
    pub(crate) slot: Option<(usize, usize)>,
}

pub(crate) struct Call {
    pub(crate) began: Nanos,
    pub(crate) ended: Nanos,
}

impl StoppedPoll {
    pub(crate) fn new(task: TaskRef, baton: &'static Baton) -> Box<Self> {
        let (charged_to, cpu, blocked, call, slot) = Default::default();
        Box::new(Self { task, baton, charged_to, cpu, blocked, call, slot })
    }
}

impl Task {
    #[inline]
    pub(crate) fn metadata(&self) -> &Meta {
        match self {
            Self::Ready(runnable) => runnable.metadata(),
            Self::Stopped(poll) => poll.task.metadata(),
        }
    }

    #[inline]
    pub(crate) fn waker(&self) -> Waker {
        match self {
            Self::Ready(runnable) => runnable.waker(),
            Self::Stopped(poll) => poll.task.waker().clone(),
        }
    }

    /// A task cannot be dropped in the middle of a poll, so an abort leaves it where it is.
    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        matches!(self, Self::Stopped(_))
    }

    /// Drops the task's future, and resolves its handle. A stopped poll does that when it ends, and
    /// runs with no core until then.
    pub(crate) fn cancel(self) {
        match self {
            Self::Ready(runnable) => _ = run(runnable, Order::Cancel),
            Self::Stopped(poll) => {
                poll.baton.is_cancelled.store(true, Relaxed);
                poll.baton.pass(State::Released, poll.baton.load().1);
            }
        }
    }
}
