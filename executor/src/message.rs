//! What other threads send to a core.

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::task::{Wake, Waker};

use crate::account::{Account, Membership};
use crate::clock::{Reading, TimerKey};
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::{EntryKey, Task, TaskKey};
use crate::scheduler::MigratingJob;
use crate::sync::Inbox;

/// A task that has been spawned, and that no scheduler holds yet.
pub(crate) struct NewTask {
    pub(crate) task: Task,
    pub(crate) job: JobSpec,
    /// It is set for a task of a parallel job, and `job` then means nothing.
    pub(crate) membership: Option<Membership>,
    pub(crate) site: Site,
    /// When it was spawned, which is when its wait began.
    pub(crate) at: Reading,
}

impl NewTask {
    pub(crate) fn of_new_job(task: Task, job: JobSpec, site: Site, at: Reading) -> Self {
        Self { task, job, membership: None, site, at }
    }

    pub(crate) fn of_member(task: Task, of: Membership, site: Site, at: Reading) -> Self {
        Self { task, job: JobSpec::default(), membership: Some(of), site, at }
    }
}

pub(crate) enum Message {
    /// A task that stays on this core.
    Spawn(NewTask),
    Wake {
        task: Task,
        at: Reading,
    },
    /// Every task of every job is to be polled again.
    WakeAll,
    Abort(TaskKey),
    CancelTimer(TimerKey),
    SetCap(NonZeroUsize),
    /// The flight recorder has been turned on.
    Trace,
    /// An entry in this core's steal queue is new, or has been aborted.
    Pushed(EntryKey),
    /// Another core has stolen the task of this placeholder.
    Stolen(TaskKey),
    /// A parallel job has been aborted or shed, so this core is to cancel its part.
    CutOff(Arc<Account>),
    /// A parallel job has ended at a moment when its permits could not be dropped.
    Ended(Arc<Account>),
    /// A started job, for this core to go on with.
    Migrate(Box<MigratingJob>),
    /// The long poll of this slot has ended, or now counts against the cap of another core.
    FreeSlot(usize),
    /// A poll of this class has been long, so no guest is to poll its jobs.
    LongClass(Box<str>),
    /// A job waits while a core is idle, and this core is one of the two.
    Notify,
    /// A panic of the policy or of a callback on another core, for `block_on` to pass on.
    Panic(Box<dyn Any + Send>),
}

/// The inbox of each core.
#[derive(Clone)]
pub(crate) struct Inboxes(Box<[Arc<Inbox<Message>>]>);

impl Inboxes {
    pub(crate) fn new(doorbells: impl Iterator<Item = Waker>) -> Self {
        Self(doorbells.map(|doorbell| Arc::new(Inbox::new(doorbell))).collect())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn of(&self, core: usize) -> &Arc<Inbox<Message>> {
        &self.0[core]
    }

    /// Sends a message that means nothing to a core that has ended.
    pub(crate) fn tell(&self, core: usize, message: Message) {
        drop(self.0[core].try_send(message));
    }

    /// As `tell`, for every core.
    pub(crate) fn tell_all(&self, message: impl Fn() -> Message) {
        (0..self.len()).for_each(|core| self.tell(core, message()));
    }
}

impl Wake for Inboxes {
    fn wake(self: Arc<Self>) {
        self.tell_all(|| Message::WakeAll);
    }
}
