//! What the task that is being polled and its worker tell each other.

use std::cell::Cell;

use quantime_policies::Nanos;

use crate::scheduler::Pause;
use crate::shared::Task;

pub(super) struct CurrentPoll {
    /// How long the poll may run before its checkpoints pause it.
    budget: Cell<Nanos>,
    checkpoints: Cell<u32>,
    pause: Cell<Pause>,
    /// The polled task, once async-task has handed it back as woken.
    task: Cell<Option<Task>>,
}

impl CurrentPoll {
    pub(super) fn new() -> Self {
        Self {
            budget: Cell::new(Nanos::ZERO),
            checkpoints: Cell::new(0),
            pause: Cell::new(Pause::WokeItself),
            task: Cell::new(None),
        }
    }

    #[inline]
    pub(super) fn begin(&self) {
        self.pause.set(Pause::WokeItself);
        self.checkpoints.set(0);
    }

    #[inline]
    pub(super) fn set_budget(&self, budget: Nanos) {
        self.budget.set(budget);
    }

    #[inline]
    pub(super) fn limit_budget(&self, budget: Nanos) {
        self.budget.set(self.budget.get().min(budget));
    }

    /// Counts a checkpoint, and gives the budget.
    #[inline]
    pub(super) fn pass_checkpoint(&self) -> Nanos {
        self.checkpoints.set(self.checkpoints.get().wrapping_add(1));
        self.budget.get()
    }

    pub(super) fn add_checkpoints(&self, count: u32) {
        self.checkpoints.set(self.checkpoints.get().wrapping_add(count));
    }

    #[inline]
    pub(super) fn checkpoints(&self) -> u32 {
        self.checkpoints.get()
    }

    #[inline]
    pub(super) fn note_pause(&self, why: Pause) {
        self.pause.set(self.pause.get().max(why));
    }

    #[cfg(feature = "tower")]
    pub(super) fn has_paused(&self) -> bool {
        self.pause.get() != Pause::WokeItself
    }

    #[inline]
    pub(super) fn keep(&self, task: Task) {
        self.task.set(Some(task));
    }

    /// The task that was kept, and why it paused.
    #[inline]
    pub(super) fn take(&self) -> Option<(Task, Pause)> {
        Some((self.task.take()?, self.pause.get()))
    }
}
