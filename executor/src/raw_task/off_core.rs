//! A poll that some other thread than a core's is to make.

use super::run::{Order, run};
use super::state::TaskState;
use super::task::Task;

/// Dropping it resolves the task's handle as cancelled.
pub(crate) struct OffCore(Option<Task>);

impl OffCore {
    pub(crate) fn new(task: Task) -> Self {
        Self(Some(task))
    }

    pub(crate) fn state(&self) -> &TaskState {
        &self.0.as_ref().expect("it has its task until it is run").metadata().state
    }

    pub(crate) fn run(mut self) {
        if !self.state().is_aborted()
            && let Some(Task::Ready(task)) = self.0.take()
        {
            run(task, Order::Poll);
        }
    }
}

impl Drop for OffCore {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.cancel();
        }
    }
}
