//! The part of an executor that every thread can reach.

use std::future::poll_fn;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Poll, Waker};
use std::time::Duration;

use quantime_policies::Nanos;

use crate::account::{Account, CutOff};
use crate::admission::{Admission, Permits, SubmitError};
use crate::class_names::Declared;
use crate::clock::{Clock, Reading};
use crate::driver::Driver;
use crate::guests::Guests;
use crate::job_spec::{JobSpec, Site};
use crate::message::{Inboxes, Message, NewTask};
use crate::metrics::{CancelLog, Flight, Registry, Sight, Tally};
use crate::pool::Pool;
use crate::raw_task::{self, Kind, Task};
use crate::seat::Seat;
use crate::sync::baton::{self, Baton, CoreId, State};
use crate::sync::critical::critical;
use crate::sync::{Nudges, OwnLine, Sharded};

/// A task's reference to its executor. The tasks from one CPU share one, which has a count of its own.
pub(crate) type Anchor = Arc<OwnLine<Arc<Shared>>>;

/// Handles, wakers and timers keep it alive. No field is replaced once it is set.
pub(crate) struct Shared {
    pub(crate) inboxes: Inboxes,
    pub(crate) seats: Box<[Arc<Seat>]>,
    /// `None` if there is one core.
    pub(crate) pool: Option<Arc<Pool>>,
    pub(crate) clock: Clock,
    /// The time from which every core counts.
    pub(crate) origin: Reading,
    pub(crate) policy_has_cap: bool,
    /// Whether every `Send` job can be preempted.
    pub(crate) is_preemptive: bool,
    /// Whether this is the default executor, whose tasks borrow their callers' tokio runtimes.
    pub(crate) is_default: bool,
    /// It is set if tokio schedules the jobs, which are only measured.
    pub(crate) tally: Option<Tally>,
    pub(crate) sight: Sight,
    pub(crate) declared: Declared,
    pub(crate) admission: Admission,
    /// One for each core, or none while metrics are off.
    pub(crate) registries: Vec<Arc<Registry>>,
    pub(crate) cancel_log: CancelLog,
    /// It is set once the flight recorder is on.
    pub(crate) flight: OnceLock<Arc<Flight>>,
    /// These two are set as the executor is built. The second stays empty if no core may have guests.
    pub(crate) driver: OnceLock<Driver>,
    pub(crate) guests: OnceLock<Guests>,
    /// The executor's threads keep them alive, since they refer to this.
    anchors: OnceLock<Sharded<Weak<OwnLine<Arc<Self>>>>>,
    /// How many helper threads it has started.
    pub(crate) helpers: AtomicUsize,
    /// How many of its jobs are the threads of a library's pool.
    pub(crate) endless_jobs: AtomicUsize,
    has_ended: AtomicBool,
    /// The nudge of each inbox that follows a store orders it.
    should_stop: AtomicBool,
}

impl Shared {
    /// For an executor with no cap, limits or metrics.
    pub(crate) fn new(clock: Clock, cores: usize, weighs_classes: bool) -> Self {
        let first = CoreId::reserve(cores);
        let seat = |index: usize| Arc::new(Seat::new(first.nth(index), clock.clone()));
        let seats: Box<[_]> = (0..cores).map(seat).collect();
        let inboxes = Inboxes::new(seats.iter().cloned().map(Waker::from));
        Self {
            pool: (cores > 1).then(|| Arc::new(Pool::new(inboxes.clone(), weighs_classes))),
            inboxes,
            seats,
            origin: clock.read(),
            clock,
            policy_has_cap: false,
            is_preemptive: false,
            is_default: false,
            tally: None,
            sight: Sight::default(),
            endless_jobs: AtomicUsize::new(0),
            declared: Declared::default(),
            admission: Admission::default(),
            registries: Vec::new(),
            cancel_log: CancelLog::new(cores),
            flight: OnceLock::new(),
            driver: OnceLock::new(),
            guests: OnceLock::new(),
            anchors: OnceLock::new(),
            helpers: AtomicUsize::new(0),
            has_ended: AtomicBool::new(false),
            should_stop: AtomicBool::new(false),
        }
    }

    /// Makes the anchors that tasks use for as long as the caller keeps them.
    pub(crate) fn make_anchors(self: &Arc<Self>) -> Vec<Anchor> {
        let mut anchors = Vec::new();
        let new = || Arc::downgrade(anchors.push_mut(Arc::new(OwnLine(Arc::clone(self)))));
        drop(self.anchors.set(Sharded::new(self.seats.len(), new)));
        anchors
    }

    #[inline]
    pub(crate) fn anchor(self: &Arc<Self>) -> Anchor {
        let known = self.anchors.get().and_then(|anchors| anchors.local().upgrade());
        known.unwrap_or_else(|| Arc::new(OwnLine(Arc::clone(self))))
    }

    pub(crate) fn driver(&self) -> &Driver {
        self.driver.get().expect("it is set as the executor is built")
    }

    /// The time on the clock that policies are given.
    pub(crate) fn now(&self) -> Nanos {
        self.clock.read().since(self.origin)
    }

    /// Gives all that a submitted `job` needs, or refuses it at once.
    #[inline]
    pub(crate) fn try_admit(&self, job: &JobSpec) -> Result<Permits, SubmitError> {
        self.meet_target(self.admission.try_reserve(job.class_name())?, job)
    }

    /// Refuses a `job` that has its other `permits`, if it would miss a latency target.
    #[inline]
    pub(crate) fn meet_target(
        &self,
        permits: Permits,
        job: &JobSpec,
    ) -> Result<Permits, SubmitError> {
        if !self.admission.has_target() || job.is_service {
            return Ok(permits);
        }
        self.admission.meet_target(
            permits,
            job.class_name(),
            job.variant,
            (job.size, job.units),
            job.deadline,
        )
    }

    /// The kind of a task that is `Send`.
    #[inline]
    pub(crate) fn kind(&self, is_service: bool) -> Kind {
        if self.is_preemptive && !is_service { Kind::Preemptible } else { Kind::Cooperative }
    }

    /// Takes a new task from a thread that is not one of the executor's cores.
    #[inline(never)]
    pub(crate) fn spawn(&self, task: Task, job: &mut JobSpec, site: Site) {
        let job = std::mem::take(job);
        match &self.pool {
            None => self.interrupting(0, || self.spawn_on(0, task, job, site)),
            Some(pool) if job.is_service => self.spawn_on(pool.core_for_service(), task, job, site),
            Some(pool) => {
                let core = pool.core_for(&job, None);
                let entry = pool.new_entry(NewTask::of_new_job(task, job, site, self.clock.read()));
                // A poll must not be stopped while it holds a steal queue's lock.
                critical(|| self.interrupting(core, || _ = pool.place_on(core, entry, None)));
            }
        }
    }

    /// Has `send` send a message to `core`. If a long poll has that core and waits for the caller's CPU, this
    /// stops it, which is sooner and cheaper than the monitor's timer.
    fn interrupting(&self, core: usize, send: impl FnOnce()) {
        let Some(holder) = self.seats[core].long_poll_here() else { return send() };
        critical(|| {
            let is_taken = self.seats[core].take_from(holder, State::Stopped);
            send();
            is_taken.then(|| self.pass_to_successor(core, Some(holder)));
        });
    }

    /// Sends a new task that stays on `core`. If that has ended, the task is cancelled here.
    pub(crate) fn spawn_on(&self, core: usize, task: Task, job: JobSpec, site: Site) {
        self.send_new(core, NewTask::of_new_job(task, job, site, self.clock.read()));
    }

    fn send_new(&self, core: usize, new: NewTask) {
        if let Err(Message::Spawn(new)) = self.inboxes.of(core).try_send(Message::Spawn(new)) {
            raw_task::refuse(new.task);
        }
    }

    /// Takes a task of a parallel job from a thread that is not one of the executor's cores.
    pub(crate) fn spawn_member(&self, new: NewTask) {
        match &self.pool {
            None => self.send_new(0, new),
            Some(pool) => _ = critical(|| pool.place(pool.new_entry(new), None)),
        }
    }

    /// Cancels every task of a parallel job.
    pub(crate) fn abort(&self, account: &Arc<Account>) {
        // The first message may stop the caller, if that is in the job itself.
        critical(|| {
            if !account.has_ended() && account.cut_off(CutOff::Aborted) {
                self.announce_cut_off(account);
            }
        });
    }

    /// Has every core cancel its part of a job whose account has just been marked.
    pub(crate) fn announce_cut_off(&self, account: &Arc<Account>) {
        self.inboxes.tell_all(|| Message::CutOff(Arc::clone(account)));
    }

    /// Sends a woken task to its core.
    #[inline(never)]
    pub(crate) fn send_wake(task: Task) {
        // Once it is sent, the task may finish and free its own reference before `send` returns.
        let anchor = Arc::clone(&task.metadata().anchor);
        let shared = &anchor.0;
        shared
            .inboxes
            .of(task.metadata().core())
            .send(Message::Wake { task, at: shared.clock.read() });
    }

    /// Sends a new job from a thread of tokio's, to a core where a guest can poll it if there is one.
    #[cfg(feature = "tower")]
    #[inline]
    pub(crate) fn spawn_for_guest(&self, task: Task, job: &mut JobSpec, site: Site) {
        let Some(guests) = self.guests.get().filter(|it| !job.is_service && it.task(0).is_some())
        else {
            return self.spawn(task, job, site);
        };
        let is_idle = |&core: &usize| {
            let is_parked = |holder: &Baton| holder.state() == State::Parked;
            guests.task(core).is_some() && self.seats[core].holder.get().is_some_and(is_parked)
        };
        // A thread that keeps to one core finds that core's state in its cache.
        let first = crate::sys::current_core().unwrap_or(0);
        let idle = quantime_policies::pool::nearby(guests.doors().len(), first).find(is_idle);
        let new = NewTask::of_new_job(task, std::mem::take(job), site, self.clock.read());
        let (core, message) = match self.pool.as_ref().filter(|_| idle.is_none()) {
            None => (idle.unwrap_or(0), Message::Spawn(new)),
            Some(pool) => {
                let core = pool.core_for(&new.job, None);
                let Some(key) = pool.place_on(core, pool.new_entry(new), Some(core)) else {
                    return;
                };
                (core, Message::Pushed(key))
            }
        };
        if let Err(Message::Spawn(new)) = self.inboxes.of(core).try_send_quietly(message) {
            raw_task::refuse(new.task);
        }
        self.seats[core].wake_monitor();
        match guests.task(core) {
            Some(guest) => guest.wake_by_ref(),
            None => self.inboxes.of(core).nudge(Nudges::NONE),
        }
    }

    /// Passes on a core that the caller owns. If the thread of the poll that had it `waits_here`, for the
    /// caller's CPU, that is stopped too. It is signal-safe.
    pub(crate) fn pass_to_successor(&self, core: usize, waits_here: Option<&Baton>) {
        let seat = &self.seats[core];
        let next = seat.successor.get().expect("a poll that can be preempted has a successor");
        // A guest's successor sleeps on the inbox.
        if matches!(next.state(), State::Away | State::Wanting) {
            self.inboxes.of(core).unpark();
        }
        seat.holder.set(Some(next));
        next.set(State::Holding, seat.id);
        waits_here.map_or_else(|| next.wake(), |stopped| stopped.stop_for(next));
    }

    /// The batons that name one of this executor's cores.
    pub(crate) fn batons(&self) -> impl Iterator<Item = &'static Baton> {
        baton::all().filter(|baton| baton.load().1.index_from(self.seats[0].id) < self.seats.len())
    }

    pub(crate) fn any_stopped(&self) -> bool {
        self.batons().any(|baton| baton.state() == State::Stopped)
    }

    /// The CPU time of the monitors, and of every thread that can hold a core.
    #[cfg(feature = "calibrate")]
    pub(crate) fn cpu_time(&self) -> Duration {
        let monitors = self.seats.iter().map(|seat| &seat.monitor);
        let threads = self.batons().map(|baton| &baton.thread).chain(monitors);
        threads.filter_map(crate::sys::OsThread::cpu_time).sum()
    }

    /// Ends the monitors. Call it once no poll is left.
    pub(crate) fn end(&self) {
        self.sight.close();
        self.tally.as_ref().inspect(|tally| tally.close());
        self.has_ended.store(true, SeqCst);
        self.seats.iter().for_each(|seat| seat.alarm.set(Duration::ZERO));
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended.load(SeqCst)
    }

    /// Says whether a pool should keep new tasks away from `core`.
    pub(crate) fn set_absent(&self, core: usize, is_absent: bool) {
        if let Some(pool) = &self.pool {
            pool.set_absent(core, is_absent);
        }
    }

    /// Ends every [`stopped`](Self::stopped).
    pub(crate) fn stop(&self) {
        self.should_stop.store(true, Relaxed);
        (0..self.inboxes.len()).for_each(|core| self.inboxes.of(core).nudge(Nudges::ROOT));
    }

    /// The `block_on` future of a thread that only runs tasks. A nudge of its inbox wakes it.
    pub(crate) fn stopped(&self) -> impl Future<Output = ()> {
        poll_fn(|_| if self.should_stop.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending })
    }
}

#[cfg(all(test, feature = "tower", target_os = "linux", not(quantime_portable)))]
mod tests {
    use std::convert::Infallible;
    use std::future::{Pending, pending};

    use http::{Request, Response};
    use tower::{Layer, Service, service_fn};

    use super::*;
    use crate::Executor;
    use crate::pinning::PinGuard;
    use crate::tower::JobLayer;

    #[test]
    fn requests_from_one_cpu_use_only_its_own_lock_and_counts() {
        let executor = Executor::builder().cores(2).unpinned().build().unwrap();
        executor.block_on(executor.handle().spawn(async {})).unwrap();
        let _pin = PinGuard::new(crate::sys::current_core().unwrap()).unwrap();
        let handler = |_| -> Pending<Result<Response<String>, Infallible>> { pending() };
        let layer = JobLayer::new(executor.handle()).classify(|_| crate::Job::new());
        let (mut service, shared) = (layer.layer(service_fn(handler)), &executor.handle().shared);
        let (anchors, pool) = (shared.anchors.get().unwrap(), shared.pool.as_ref().unwrap());
        let counts = || Vec::from_iter(pool.jobs.iter().map(|counts| counts.began.load(Relaxed)));
        let entering = &shared.admission.entering;
        let others = entering.iter().filter(|&lock| !std::ptr::eq(lock, entering.local()));
        let (_locked, before) = (Vec::from_iter(others.map(|lock| lock.write())), counts());

        let _requests = Vec::from_iter((0..1_000).map(|_| service.call(Request::new(()))));
        let mut added = Vec::from_iter(counts().iter().zip(before).map(|(now, then)| now - then));
        added.sort_unstable();
        assert_eq!(added, [0, 0, 0, 1_000]);
        assert!(anchors.local().strong_count() > 1_000);
        // Threads that start meanwhile take a few.
        assert!(Arc::strong_count(shared) < 100, "each request counts on the executor itself");
    }
}
