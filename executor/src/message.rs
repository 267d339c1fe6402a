//! What other threads send to a worker.

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::Arc;

use crate::account::{Account, Membership};
use crate::clock::{Reading, TimerKey};
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::{EntryKey, Runnable, TaskKey};
use crate::scheduler::MigratingJob;
use crate::sync::Inbox;

/// A task that has been spawned, and that no scheduler holds yet.
pub(crate) struct NewTask<S> {
    pub(crate) task: Runnable<S>,
    pub(crate) job: JobSpec,
    /// It is set for a task of a parallel job, and `job` then means nothing.
    pub(crate) membership: Option<Membership>,
    pub(crate) site: Site,
    /// When it was spawned, which is when its wait began.
    pub(crate) at: Reading,
}

impl<S> NewTask<S> {
    pub(crate) fn of_new_job(task: Runnable<S>, job: JobSpec, site: Site, at: Reading) -> Self {
        Self { task, job, membership: None, site, at }
    }

    pub(crate) fn of_member(task: Runnable<S>, of: Membership, site: Site, at: Reading) -> Self {
        Self { task, job: JobSpec::default(), membership: Some(of), site, at }
    }
}

pub(crate) enum Message<S> {
    /// A task that stays on this worker.
    Spawn(NewTask<S>),
    Wake {
        task: Runnable<S>,
        at: Reading,
    },
    Abort(TaskKey),
    CancelTimer(TimerKey),
    SetCap(NonZeroUsize),
    /// The flight recorder has been turned on.
    Trace,
    /// An entry in this worker's steal queue is new, or has been aborted.
    Pushed(EntryKey),
    /// Another worker has stolen the task of this placeholder.
    Stolen(TaskKey),
    /// A parallel job has been aborted or shed, so this worker is to cancel its part.
    CutOff(Arc<Account>),
    /// A parallel job has ended at a moment when its permits could not be dropped.
    Ended(Arc<Account>),
    /// A started job, for this worker to go on with.
    Migrate(Box<MigratingJob<S>>),
    /// A job waits while a worker is idle, and this worker is one of the two.
    Notify,
    /// A panic of the policy or of a callback on another worker, for `block_on` to pass on.
    Panic(Box<dyn Any + Send>),
}

/// The inbox of each worker.
pub(crate) struct Inboxes<S>(Box<[Arc<Inbox<Message<S>>>]>);

impl<S> Inboxes<S> {
    pub(crate) fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Arc::new(Inbox::new())).collect())
    }

    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn of(&self, worker: usize) -> &Arc<Inbox<Message<S>>> {
        &self.0[worker]
    }

    /// Sends a message that means nothing to a worker that has ended.
    pub(crate) fn tell(&self, worker: usize, message: Message<S>) {
        drop(self.0[worker].try_send(message));
    }

    /// As `tell`, for every worker.
    pub(crate) fn tell_all(&self, message: impl Fn() -> Message<S>) {
        (0..self.len()).for_each(|worker| self.tell(worker, message()));
    }
}
