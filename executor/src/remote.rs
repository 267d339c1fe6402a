//! Everything that other threads touch. loom checks it: see `remote/models.rs` and `remote/pool_models.rs`.

mod cancel_log;
mod inbox;
#[cfg(all(test, quantime_loom))]
mod models;
mod placement;
mod pool;
#[cfg(all(test, quantime_loom))]
mod pool_models;
mod shelf;
mod sync;
mod ticket;
mod usage;

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Wake;

use quantime_policies::JobId;

pub(crate) use self::cancel_log::{CancelLog, Cancelled, Unfinished};
pub(crate) use self::inbox::Inbox;
pub(crate) use self::placement::{Offer, Team};
pub(crate) use self::pool::Pool;
pub(crate) use self::shelf::{Shelf, ShelfKey};
pub(crate) use self::ticket::{Ticket, Whereabouts};
pub(crate) use self::usage::{ClassUsage, Usage};
use crate::Job;
use crate::classes::Declared;
use crate::door::Door;
use crate::observe::Registry;
use crate::runtime::{TimerKey, context};
use crate::scheduler::{Emigrant, Site, TaskKey};
use crate::task::{self, Runnable};
use crate::time::{Clock, Reading};

/// The part of an executor that handles, wakers and timers keep alive.
///
/// Aligned to keep its fields off the cache line of the `Arc`'s count, which each spawn changes.
#[repr(align(128))]
pub(crate) struct Shared {
    /// One for each core.
    pub(crate) inboxes: Box<[Arc<Inbox<Message>>]>,
    /// `None` with one core.
    pub(crate) team: Option<Arc<Team>>,
    pub(crate) clock: Clock,
    /// The time from which every core counts.
    pub(crate) origin: Reading,
    pub(crate) policy_has_cap: bool,
    pub(crate) declared: Declared,
    pub(crate) door: Door,
    pub(crate) cancelled: CancelLog,
    /// One for each core, or none while metrics are off.
    pub(crate) registries: Vec<Arc<Registry>>,
    /// A nudge of each inbox orders it.
    pub(crate) should_stop: AtomicBool,
    /// The tokio runtime of the first core, which `Handle::enter` enters. Unset if it has none.
    #[cfg(feature = "tokio")]
    pub(crate) tokio: std::sync::OnceLock<tokio::runtime::Handle>,
}

impl Shared {
    /// With no cap, limits or metrics.
    pub(crate) fn new(clock: Clock, team: Option<Team>) -> Self {
        let cores = team.as_ref().map_or(1, |team| team.pool.cores());
        Self {
            inboxes: (0..cores).map(|_| Arc::new(Inbox::new())).collect(),
            team: team.map(Arc::new),
            origin: clock.read(),
            clock,
            policy_has_cap: false,
            declared: Declared::default(),
            door: Door::default(),
            cancelled: CancelLog::new(cores),
            registries: Vec::new(),
            should_stop: AtomicBool::new(false),
            #[cfg(feature = "tokio")]
            tokio: std::sync::OnceLock::new(),
        }
    }

    /// Takes a new task from a thread that is not the executor's.
    pub(crate) fn spawn(&self, runnable: Runnable, job: Job, site: Site) {
        match &self.team {
            None => self.send_job(0, runnable, job, site),
            Some(team) if job.is_service => {
                self.send_job(team.core_for_service(), runnable, job, site)
            }
            Some(team) => {
                team.unfinished.fetch_add(1, Relaxed);
                self.place(team, Offer::new(runnable, job, site, self.clock.read()));
            }
        }
    }

    /// Sends a task that stays on `core`. If that is gone, the task is cancelled here.
    pub(crate) fn send_job(&self, core: usize, runnable: Runnable, job: Job, site: Site) {
        let message = Message::Spawn { runnable, job, site, at: self.clock.read() };
        if let Err(Message::Spawn { runnable, .. }) = self.inboxes[core].try_send(message) {
            task::refuse(runnable);
        }
    }

    /// Sends a message that means nothing to a core that has shut down.
    pub(crate) fn tell(&self, core: usize, message: Message) {
        drop(self.inboxes[core].try_send(message));
    }
}

/// The waker of the future that a core blocks on.
pub(crate) struct RootWaker {
    pub(crate) shared: Arc<Shared>,
    pub(crate) core: usize,
}

impl Wake for RootWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        context::with_own(&self.shared, self.core, |core| match core {
            Some(core) => core.wake_root(),
            None => self.shared.inboxes[self.core].nudge(),
        });
    }
}

/// `at` is when the message was sent, which is when the job's wait began.
pub(crate) enum Message {
    Spawn {
        runnable: Runnable,
        job: Job,
        site: Site,
        at: Reading,
    },
    Wake {
        runnable: Runnable,
        at: Reading,
    },
    Abort(TaskKey),
    CancelTimer(TimerKey),
    SetCap(NonZeroUsize),
    /// A job on this core's shelf is new, or has been aborted.
    Shelved(ShelfKey),
    /// Another core has taken the job of this stand-in.
    Taken(JobId),
    /// A started job, for this core to go on with.
    Move(Box<Emigrant>),
    /// A job waits while a core is idle, and this one is on one side of that.
    Look,
    /// Of the policy or a callback on another core, for `block_on` to pass on.
    Panic(Box<dyn Any + Send>),
}
