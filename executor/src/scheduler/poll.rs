//! What passes between a core and its scheduler around one poll.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::task::Waker;

use quantime_policies::{JobId, Nanos};

use crate::account::Account;
use crate::raw_task::{Task, TaskKey};

/// What the core should do next.
///
/// A tag as wide as the task lets both stay in registers.
#[repr(usize)]
pub(crate) enum Pick {
    /// Poll this task, of a job or a service.
    Run(Task),
    /// Poll the `block_on` future.
    Root,
    /// The policy chose a job whose next task is still in the steal queue. Fill the placeholder or
    /// withdraw it, and pick again.
    Placeholder(TaskKey),
    /// The policy has dropped some jobs. Carry out their cancellations, and pick again.
    Shed,
    /// Nothing is ready.
    Idle,
}

/// Why a task that is still ready returned `Pending`. A later variant overrides an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pause {
    WokeItself,
    /// tokio's budget is spent. That is a checkpoint, except that the job may be spinning.
    Budget,
    Checkpoint,
    Yield,
}

impl Pause {
    #[inline]
    pub(super) fn keeps_turn(self) -> bool {
        matches!(self, Self::Budget | Self::Checkpoint)
    }
}

/// How a poll ended.
pub(crate) enum Outcome {
    /// The task was woken during the poll, so it is still ready. `charge` always takes the task, and
    /// with no destructor an outcome stays in registers.
    Paused(TaskKey, ManuallyDrop<Task>, Pause),
    /// The task waits for a wake.
    Blocked,
    Finished(TaskKey),
    /// The task had been aborted, so its future was dropped instead of polled.
    Cancelled(TaskKey),
    /// The poll was of the `block_on` future.
    Root,
}

impl Outcome {
    #[inline]
    pub(crate) fn paused(key: TaskKey, task: Task, why: Pause) -> Self {
        Self::Paused(key, ManuallyDrop::new(task), why)
    }
}

/// What was measured of a poll that has ended.
#[derive(Clone, Copy)]
pub(crate) struct Polled {
    /// How long it held the core.
    pub(crate) time: Nanos,
    pub(crate) checkpoints: u32,
    pub(crate) ended_at: Nanos,
}

/// More about a poll, for one that was long, and for every one if metrics or weights need it.
#[derive(Default)]
pub(crate) struct PollDetails {
    /// Its length by the clock, with any time for which the system had the CPU.
    pub(crate) wall: Nanos,
    /// The part of its time that it spent in blocking calls.
    pub(crate) blocked: Nanos,
    pub(crate) is_overrun: bool,
    /// What the job's class has used on the other cores since its last poll here, and the number of cores.
    pub(crate) used_elsewhere: Option<(Nanos, usize)>,
}

/// What a task leaves behind. The core deals with it once the scheduler is no longer borrowed.
#[derive(Default)]
#[must_use]
pub(crate) struct Released {
    /// Dropping it may free the task, which can run the user's code.
    pub(super) _waker: Option<Waker>,
    /// The task's job, if that has ended with it, or this core's part of it has.
    pub(crate) job: Option<JobId>,
    /// The account of a parallel job that has ended on every core.
    pub(crate) account: Option<Arc<Account>>,
}
