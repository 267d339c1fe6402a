//! Aborted tasks that are in the middle of a poll on a carrier, and so cannot be dropped yet.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::preempt::{Carrier, Status};
use crate::shared::Task;

pub(super) struct AbortedPoll {
    pub(super) task: Task,
    pub(super) carrier: Arc<Carrier>,
    /// Whether the policy shed it.
    pub(super) is_hopeless: bool,
}

#[derive(Default)]
pub(super) struct AbortedPolls(VecDeque<AbortedPoll>);

impl AbortedPolls {
    pub(super) fn push(&mut self, poll: AbortedPoll) {
        self.0.push_back(poll);
    }

    /// The carrier of a poll that is not blocked. They take turns, since any may hold a lock.
    pub(super) fn next_to_run(&mut self) -> Option<Arc<Carrier>> {
        let index = self.0.iter().position(|poll| poll.carrier.status() != Status::Blocked)?;
        self.0.rotate_left(index + 1);
        self.0.back().map(|poll| Arc::clone(&poll.carrier))
    }

    /// Takes out a poll that has ended.
    pub(super) fn pop_done(&mut self) -> Option<AbortedPoll> {
        let index = self.0.iter().position(|poll| poll.carrier.status() == Status::Done)?;
        self.0.remove(index)
    }

    pub(super) fn into_tasks(self) -> impl Iterator<Item = Task> {
        self.0.into_iter().map(|poll| poll.task)
    }
}
