//! Waking a connection's task with no system call, on a preemptive executor.
//!
//! There the run loop is outside tokio's `block_on`, so tokio takes each of its wakes for one from
//! another thread, and writes to an eventfd. This waker leaves the wake with the driver instead.

use std::ptr;
use std::sync::Arc;
use std::task::{Wake, Waker};

use crate::worker::{self, Worker};

struct BatchedWake {
    task: Waker,
    /// The address of the worker whose thread runs that task.
    worker: usize,
}

/// A waker to use in place of `task`, if that is a task of tokio's on a preemptive worker's thread.
#[inline]
pub(super) fn wrap(task: &Waker) -> Option<Waker> {
    worker::with_current(|worker| {
        let is_worthwhile =
            |worker: &&Worker| worker.shared().is_preemptive && worker.driver().tokio_has_thread();
        let worker = ptr::from_ref(worker.filter(is_worthwhile)?).addr();
        Some(Arc::new(BatchedWake { task: task.clone(), worker }).into())
    })
}

impl Wake for BatchedWake {
    fn wake(self: Arc<Self>) {
        worker::with_current(|worker| {
            match worker.filter(|&worker| ptr::from_ref(worker).addr() == self.worker) {
                Some(worker) => worker.driver().hold_wake(&self.task),
                None => self.task.wake_by_ref(),
            }
        });
    }
}
