//! Everything that other threads touch. loom checks it: see `remote/models.rs`.

mod inbox;
#[cfg(all(test, quantime_loom))]
mod models;
mod sync;
mod ticket;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::task::Wake;

pub(crate) use self::inbox::Inbox;
pub(crate) use self::ticket::Ticket;
use crate::Job;
use crate::door::Door;
use crate::observe::Registry;
use crate::runtime::{TimerKey, context};
use crate::scheduler::{Site, TaskKey};
use crate::task::{self, Runnable};
use crate::time::{Clock, Reading};

/// The part of an executor that handles, wakers and timers keep alive.
pub(crate) struct Shared {
    pub(crate) inbox: Inbox<Message>,
    pub(crate) clock: Clock,
    pub(crate) policy_has_cap: bool,
    pub(crate) door: Door,
    /// `None` while metrics are off.
    pub(crate) registry: Option<Arc<Registry>>,
}

impl Shared {
    /// With no cap, limits or metrics.
    pub(crate) fn new(clock: Clock) -> Self {
        let door = Door::default();
        Self { inbox: Inbox::new(), clock, policy_has_cap: false, door, registry: None }
    }

    /// If the executor is gone, the task is cancelled here.
    pub(crate) fn send_job(&self, runnable: Runnable, job: Job, site: Site) {
        let message = Message::Spawn { runnable, job, site, at: self.clock.read() };
        if let Err(Message::Spawn { runnable, .. }) = self.inbox.try_send(message) {
            task::cancel(runnable);
        }
    }

    /// Sends a message that means nothing to an executor that has shut down.
    pub(crate) fn tell(&self, message: Message) {
        drop(self.inbox.try_send(message));
    }
}

/// The waker of the `block_on` future.
impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        context::with_own(self, |core| match core {
            Some(core) => core.wake_root(),
            None => self.inbox.nudge(),
        });
    }
}

/// `at` is when the message was sent, which is when the job's wait began.
pub(crate) enum Message {
    Spawn { runnable: Runnable, job: Job, site: Site, at: Reading },
    Wake { runnable: Runnable, at: Reading },
    Abort(TaskKey),
    CancelTimer(TimerKey),
    SetCap(NonZeroUsize),
}
