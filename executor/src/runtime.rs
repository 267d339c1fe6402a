//! The executor's own thread: the run loop, and the calls that tasks make into it.

pub(crate) mod context;
mod drain;
#[cfg_attr(not(feature = "tokio"), path = "runtime/no_host.rs")]
pub(crate) mod host;
mod meter;
mod pooled;
mod run_loop;
mod shutdown;
mod timers;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;

use quantime_policies::Nanos;

pub(crate) use self::drain::drain;
pub use self::drain::{CancelledJob, ShutdownReport};
use self::host::Guest;
pub(crate) use self::meter::Lap;
use self::meter::Meter;
use self::pooled::Duties;
pub(crate) use self::timers::TimerKey;
use self::timers::Timers;
use crate::overrun::Watchdog;
use crate::remote::{Inbox, Message, Shared};
use crate::scheduler::{Pause, Scheduler, Site, TaskKey};
use crate::task::{self, Runnable};
use crate::time::{Clock, Reading};
use crate::{Job, JobTimes};

/// All the state of a core that only its own thread touches, so none of it has a lock.
///
/// No `RefCell` here is borrowed while a future, a waker or a destructor runs,
/// since any of those may call back in.
pub(crate) struct Core {
    shared: Arc<Shared>,
    /// Among the cores of its executor.
    index: usize,
    inbox: Arc<Inbox<Message>>,
    clock: Clock,
    meter: Meter,
    /// How long the current poll may run before its checkpoints pause it.
    budget: Cell<Nanos>,
    /// How many checkpoints the current poll has reached.
    checkpoints: Cell<u32>,
    /// When the run loop must next attend to timers or aborts.
    attend_at: Cell<Nanos>,
    /// The task being polled, once async-task hands it back as woken, and why.
    paused: Cell<Option<Runnable>>,
    pause: Cell<Pause>,
    scheduler: RefCell<Scheduler>,
    timers: RefCell<Timers>,
    aborts: RefCell<VecDeque<TaskKey>>,
    watchdog: Watchdog,
    /// A poll this long is looked at closely: it may have blocked or overrun, or its time is counted by class.
    inspect_from: Nanos,
    guest: Guest,
    duties: Duties,
    intake: Cell<Intake>,
    /// Where `block_on` was called.
    root_site: Cell<Site>,
    /// Tasks woken during shutdown, to be cancelled.
    leftovers: RefCell<VecDeque<Runnable>>,
}

/// Which new tasks a core takes. It cancels the others at once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Intake {
    Open,
    /// A shutdown is dropping jobs.
    ServicesOnly,
    /// The core is being dropped.
    Closed,
}

impl Core {
    pub(crate) fn new(
        scheduler: Scheduler,
        shared: Arc<Shared>,
        index: usize,
        watchdog: Watchdog,
    ) -> Self {
        let watches_each_poll = !shared.registries.is_empty()
            || shared.team.as_ref().is_some_and(|team| team.weighs_classes);
        Self {
            meter: Meter::new(shared.origin),
            index,
            inbox: Arc::clone(&shared.inboxes[index]),
            clock: shared.clock.clone(),
            duties: Duties::default(),
            inspect_from: if watches_each_poll {
                Nanos::ZERO
            } else {
                watchdog.limit().min(meter::LONG_POLL)
            },
            guest: Guest::default(),
            shared,
            budget: Cell::new(Nanos::ZERO),
            checkpoints: Cell::new(0),
            attend_at: Cell::new(Nanos::MAX),
            paused: Cell::new(None),
            pause: Cell::new(Pause::WokeItself),
            scheduler: RefCell::new(scheduler),
            timers: RefCell::default(),
            aborts: RefCell::default(),
            watchdog,
            intake: Cell::new(Intake::Open),
            root_site: Cell::new(std::panic::Location::caller()),
            leftovers: RefCell::default(),
        }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    #[inline]
    pub(crate) fn owns(&self, shared: &Arc<Shared>) -> bool {
        Arc::ptr_eq(&self.shared, shared)
    }

    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    /// Whether this is the core of that `index` behind `shared`.
    #[inline]
    pub(crate) fn is(&self, shared: &Arc<Shared>, index: usize) -> bool {
        self.owns(shared) && self.index == index
    }

    /// All that a checkpoint does unless it pauses.
    #[inline]
    pub(crate) fn should_pause(&self) -> bool {
        self.checkpoints.set(self.checkpoints.get().wrapping_add(1));
        self.meter.has_run(self.clock.read(), self.budget.get()) || self.inbox.is_pending()
    }

    pub(crate) fn set_root_site(&self, site: Site) {
        self.root_site.set(site);
    }

    /// Gives a token for `resume_tokio_task` if the caller is a task of tokio's.
    pub(crate) fn note_pause(&self, why: Pause) -> Option<u8> {
        self.pause.set(self.pause.get().max(why));
        self.guest.pause_tokio_task()
    }

    /// Says whether the task must wait for `waker` once more.
    pub(crate) fn resume_tokio_task(&self, token: u8, waker: &std::task::Waker) -> bool {
        self.guest.resume_tokio_task(token, waker)
    }

    #[inline]
    pub(crate) fn keep_for_next_poll(&self, runnable: Runnable) {
        self.paused.set(Some(runnable));
    }

    /// Takes a new task that is `Send`. In a pool, one that `stays_if_free` prefers this core to an idle one.
    #[inline]
    pub(crate) fn spawn(&self, runnable: Runnable, job: Job, site: Site, stays_if_free: bool) {
        match &self.shared.team {
            Some(team) if self.intake.get() == Intake::Open => {
                self.place(team, runnable, job, site, stays_if_free)
            }
            _ => self.admit(runnable, &job, site, None),
        }
    }

    /// Takes a new task that stays on this core, spawned `at` that reading or else now.
    pub(crate) fn admit(&self, runnable: Runnable, job: &Job, site: Site, at: Option<Reading>) {
        match self.intake.get() {
            Intake::Open => {}
            Intake::ServicesOnly if job.is_service => {}
            _ => return task::refuse(runnable),
        }
        let at = self.meter.time_of(at.unwrap_or_else(|| self.clock.read()));
        self.update(|scheduler| scheduler.admit(runnable, job, site, at));
    }

    pub(crate) fn admit_child(&self, runnable: Runnable, site: Site) {
        let refused = self.scheduler.borrow_mut().admit_child(runnable, site);
        if let Err(runnable) = refused {
            self.admit(runnable, &Job::new(), site, None);
        }
    }

    pub(crate) fn wake(&self, runnable: Runnable) {
        if self.intake.get() == Intake::Closed {
            return self.leftovers.borrow_mut().push_back(runnable);
        }
        self.update(|scheduler| scheduler.wake(runnable, || self.meter.time_of(self.clock.read())));
    }

    pub(crate) fn wake_root(&self) {
        self.update(Scheduler::wake_root);
    }

    /// Deferred until after the current poll, which may be of that very task.
    pub(crate) fn abort(&self, key: TaskKey) {
        self.aborts.borrow_mut().push_back(key);
        self.attend_by(Nanos::ZERO);
    }

    pub(crate) fn job_times(&self) -> Option<JobTimes> {
        let lap = self.meter.peek(&self.clock);
        self.scheduler.borrow_mut().job_times(lap, self.meter.now() + lap.wall)
    }

    pub(crate) fn hint_remaining(&self, remaining: Nanos) {
        let in_poll = self.meter.peek(&self.clock).charged;
        self.update(|scheduler| scheduler.resize(in_poll + remaining));
    }

    /// For calls from inside a poll that change nothing about who runs next.
    pub(crate) fn with_scheduler<R>(&self, body: impl FnOnce(&mut Scheduler) -> R) -> R {
        body(&mut self.scheduler.borrow_mut())
    }

    /// Changes the scheduler, and cuts the current poll short if that calls for it.
    #[inline]
    fn update(&self, change: impl FnOnce(&mut Scheduler)) {
        let mut scheduler = self.scheduler.borrow_mut();
        change(&mut scheduler);
        if let Some(budget) = scheduler.revised_budget() {
            self.budget.set(self.budget.get().min(budget));
        }
        if scheduler.any_doomed() {
            self.attend_by(Nanos::ZERO);
        }
        self.guest.rouse();
    }

    fn attend_by(&self, time: Nanos) {
        self.guest.rouse();
        self.attend_at.set(self.attend_at.get().min(time));
        self.budget.set(self.budget.get().min(time - self.meter.now()));
    }
}
