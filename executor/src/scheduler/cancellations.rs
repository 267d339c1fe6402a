//! The tasks that are to be dropped, and the steps that find them.
//!
//! A ready task is taken out of the table. A blocked one is woken, which brings it here. A
//! placeholder is filled first. Steps that may run the user's code are the core's to take.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use quantime_policies::JobId;

use super::sites::Sites;
use super::table::Table;
use super::turns::Turns;
use crate::account::{Account, CutOff};
use crate::raw_task::{Task, TaskKey};

/// A step of a cancellation that the core must take.
pub(crate) enum Cancellation {
    /// Drop the task's future, and then call `cancelled`.
    Drop { task: Task, is_hopeless: bool },
    /// Wake a blocked task.
    Wake(Waker),
    /// Fill or withdraw a placeholder whose job has been cut off.
    Placeholder(TaskKey),
    /// Tell every core that the policy has shed its part of a parallel job.
    Shed(Arc<Account>),
}

enum Pending {
    Abort(TaskKey),
    Step(Cancellation),
}

#[derive(Default)]
pub(super) struct Cancellations {
    /// Tasks whose futures are to be dropped.
    queue: VecDeque<Task>,
    /// Cancellations whose tasks have yet to be found.
    pending: VecDeque<Pending>,
}

impl Cancellations {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.pending.is_empty()
    }

    pub(super) fn push(&mut self, task: Task) {
        self.queue.push_back(task);
    }

    pub(super) fn abort(&mut self, key: TaskKey) {
        self.pending.push_back(Pending::Abort(key));
    }

    /// Cancels a job that the policy has given up on, here and on any other core.
    pub(super) fn shed(&mut self, table: &mut Table, id: JobId) {
        let job = table.job(id);
        let may_be_shed = job.extras.as_ref().is_some_and(|extras| extras.may_be_shed());
        assert!(may_be_shed, "the policy shed a job that has no deadline");
        if let Some(part) = job.part().filter(|part| part.account.cut_off(CutOff::Shed)) {
            self.pending.push_back(Pending::Step(Cancellation::Shed(Arc::clone(&part.account))));
        }
        self.cut_off(table, id, CutOff::Shed);
    }

    /// Cancels every task of a job that the policy does not have queued.
    pub(super) fn cut_off(&mut self, table: &mut Table, job: JobId, why: CutOff) {
        for (key, task) in table.cut_off(job, why) {
            match task {
                Some(task) => self.push(task),
                None => {
                    let step =
                        table.waker(key).map_or(Cancellation::Placeholder(key), Cancellation::Wake);
                    self.pending.push_back(Pending::Step(step));
                }
            }
        }
    }

    pub(super) fn next(
        &mut self,
        table: &mut Table,
        turns: &mut Turns,
        sites: &Sites,
    ) -> Option<Cancellation> {
        loop {
            if let Some(task) = self.queue.pop_front() {
                let why = table.why_cut_off(task.metadata().state.key());
                return Some(Cancellation::Drop { task, is_hopeless: why == Some(CutOff::Shed) });
            }
            let key = match self.pending.pop_front()? {
                Pending::Step(step) => return Some(step),
                Pending::Abort(key) => key,
            };
            if let Some((job, task)) = table.take_aborted(key) {
                let site = sites.site(task.metadata().site());
                self.push(task);
                if !table.job(job).has_ready() {
                    turns.remove(table, job, site);
                }
            } else if let Some(waker) = table.waker(key) {
                // If the key has been reused since the abort, some task gets a spurious wake.
                return Some(Cancellation::Wake(waker));
            }
        }
    }

    pub(super) fn drain(&mut self) -> impl Iterator<Item = Task> {
        self.queue.drain(..)
    }
}
