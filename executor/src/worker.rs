//! One core's run loop, and the calls that tasks make into it.
//!
//! [`Worker::run`] repeats four steps:
//!
//! 1. `attend` takes in messages, timers and cancellations, if any are due.
//! 2. `pick` asks the scheduler for a task, and sets the budget for its checkpoints.
//! 3. `poll` polls the task, and gives the outcome as one value.
//! 4. `charge` gives that to the scheduler. One read of the clock ends a poll and starts the next.
//!
//! A task's poll may call back in, to spawn, wake or abort. So no `RefCell` here is borrowed while
//! a user's future, waker or destructor runs. A call that may change who runs next ends with
//! `refresh`, which cuts the poll's budget.

mod aborted_polls;
#[cfg(feature = "tokio")]
mod coop;
mod current_poll;
mod held_permits;
mod teardown;

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use quantime_policies::{ClassId, Nanos, Policy};

use self::aborted_polls::{AbortedPoll, AbortedPolls};
use self::current_poll::CurrentPoll;
use self::held_permits::HeldPermits;
use self::teardown::Teardown;
use crate::account::{Account, Membership};
use crate::admission::Permits;
use crate::clock::{Clock, LONG_POLL, Lap, Meter, Reading, TimerKey, Timers};
use crate::driver::{Driver, Stop};
use crate::job_spec::{JobSpec, Site};
use crate::message::{Message, NewTask};
use crate::metrics::{self, JobMark, JobTimes, Recorder, Watchdog};
use crate::pool::Pool;
use crate::preempt::{Carrier, Carriers, Demand, JobAtCancel, LONG_CARRIED_POLL, SliceEnd, Status};
use crate::raw_task::{self, TaskKey};
use crate::scheduler::{Cancellation, Outcome, Pause, PollDetails, Polled, Released};
use crate::shared::{Shared, Task};
use crate::sync::{Inbox, Scoped};

type Scheduler = crate::scheduler::Scheduler<Arc<Shared>>;
type Pick = crate::scheduler::Pick<Arc<Shared>>;
type Member = crate::pool::Member<Arc<Shared>>;

/// For this long after a poll that had no await point for [`LONG_CARRIED_POLL`], another is expected.
const LONG_POLLS_RECUR: Nanos = Nanos::from_micros(10_000);

thread_local! {
    static CURRENT: Scoped<Worker> = const { Scoped::new() };
}

/// Gives `body` the worker that this thread is running, if any.
#[inline]
pub(crate) fn with_current<R>(body: impl FnOnce(Option<&Worker>) -> R) -> R {
    Scoped::with(&CURRENT, body)
}

/// Gives `body` the current worker only if it is the one of this `index` behind `shared`.
#[inline]
pub(crate) fn with_own<R>(
    shared: &Arc<Shared>,
    index: usize,
    body: impl FnOnce(Option<&Worker>) -> R,
) -> R {
    with_current(|worker| body(worker.filter(|worker| worker.is(shared, index))))
}

/// Gives `body` the current worker, without which the public `function` makes no sense.
#[inline]
#[track_caller]
pub(crate) fn expect_current<R>(function: &str, body: impl FnOnce(&Worker) -> R) -> R {
    let Some(result) = with_current(|worker| worker.map(body)) else {
        panic!("`{function}` needs a quantime executor: use it inside `Executor::block_on`");
    };
    result
}

/// All the state of a core that only its own thread touches, so none of it has a lock.
pub(crate) struct Worker {
    shared: Arc<Shared>,
    /// Its place among the workers of its executor.
    index: usize,
    inbox: Arc<Inbox<Message<Arc<Shared>>>>,
    meter: Meter,
    current: CurrentPoll,
    /// When the loop must next attend to timers, cancellations or the driver.
    attend_at: Cell<Nanos>,
    scheduler: RefCell<Scheduler>,
    /// `None` if the executor has one worker.
    member: Option<Box<RefCell<Member>>>,
    driver: Driver,
    #[cfg(feature = "tokio")]
    coop: coop::Coop,
    timers: RefCell<Timers>,
    permits: RefCell<HeldPermits>,
    carriers: RefCell<Carriers>,
    aborted_polls: RefCell<AbortedPolls>,
    watchdog: Watchdog,
    is_recording: bool,
    /// A poll this long is charged with its [`PollDetails`].
    details_from: Cell<Nanos>,
    /// Until this time, the next poll may well be a long one.
    long_polls_until: Cell<Nanos>,
    intake: Cell<Intake>,
    /// Where `block_on` was called.
    root_site: Cell<Site>,
}

/// Which new tasks a worker takes. It cancels the others at once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Intake {
    Open,
    /// A shutdown is dropping jobs, whose destructors must not start others.
    ServicesOnly,
    /// The worker is being torn down.
    Closed,
}

impl Worker {
    pub(crate) fn new(
        shared: Arc<Shared>,
        index: usize,
        policy: Box<dyn Policy>,
        recorder: Option<Recorder>,
        watchdog: Watchdog,
        carriers: Carriers,
    ) -> Self {
        let registry = shared.registries.get(index).cloned();
        let counts_each_poll =
            registry.is_some() || shared.pool.as_deref().is_some_and(Pool::weighs_classes);
        let is_recording = recorder.is_some();
        let listener = registry.map(|registry| metrics::listener(registry, recorder));
        Self {
            index,
            inbox: Arc::clone(shared.inboxes.of(index)),
            meter: Meter::new(shared.clock.clone(), shared.origin),
            current: CurrentPoll::new(),
            attend_at: Cell::new(Nanos::MAX),
            scheduler: RefCell::new(Scheduler::new(
                (index, shared.inboxes.len()),
                policy,
                shared.declared.clone(),
                listener,
            )),
            member: shared
                .pool
                .clone()
                .map(|pool| Box::new(RefCell::new(Member::new(pool, index)))),
            driver: Driver::new(),
            #[cfg(feature = "tokio")]
            coop: coop::Coop::default(),
            timers: RefCell::default(),
            permits: RefCell::default(),
            carriers: RefCell::new(carriers),
            aborted_polls: RefCell::default(),
            details_from: Cell::new(if counts_each_poll {
                Nanos::ZERO
            } else {
                watchdog.limit().min(LONG_POLL)
            }),
            watchdog,
            is_recording,
            long_polls_until: Cell::default(),
            intake: Cell::new(Intake::Open),
            root_site: Cell::new(Location::caller()),
            shared,
        }
    }

    /// Runs `body` with this as the thread's current worker.
    pub(crate) fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        CURRENT.with(|current| current.set(self, body))
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    #[inline]
    pub(crate) fn belongs_to(&self, shared: &Arc<Shared>) -> bool {
        Arc::ptr_eq(&self.shared, shared)
    }

    /// Whether this is the worker of that `index` behind `shared`.
    #[inline]
    pub(crate) fn is(&self, shared: &Arc<Shared>, index: usize) -> bool {
        self.belongs_to(shared) && self.index == index
    }

    #[inline]
    pub(crate) fn driver(&self) -> &Driver {
        &self.driver
    }

    // The run loop.

    /// Begins a `block_on` that was called at `site`.
    pub(crate) fn start_root(&self, site: Site) {
        self.root_site.set(site);
        self.meter.skip();
        self.scheduler.borrow_mut().start_root();
    }

    /// Polls tasks until something else needs the thread.
    ///
    /// It is not generic, so it is compiled once, here, with the scheduler inlined.
    pub(crate) fn run(&self) -> Stop {
        loop {
            if self.needs_attention() {
                if self.meter.now() >= self.driver.due_at() {
                    return Stop::Driver;
                }
                self.attend();
            }
            match self.pick() {
                Pick::Run(mut task) => {
                    while let Some(next) = self.step(task) {
                        task = next;
                    }
                }
                Pick::Root => return Stop::Root,
                Pick::Idle if self.run_aborted_poll() => {}
                Pick::Idle => return Stop::Idle,
                Pick::Shed => self.attend_by(Nanos::ZERO),
                Pick::Placeholder(job) => self.resolve(job),
            }
        }
    }

    #[inline]
    pub(crate) fn needs_attention(&self) -> bool {
        self.meter.now() >= self.attend_at.get() || self.inbox.is_pending()
    }

    /// Takes in messages, timers and cancellations. Their time is charged to no job.
    #[inline(never)]
    fn attend(&self) {
        if self.inbox.is_pending() && self.inbox.receive(|message| self.handle(message)) {
            self.wake_root();
        }
        if self.meter.now() >= self.attend_at.get() {
            self.attend_at.set(self.driver.due_at());
            self.fire_timers();
            self.carry_out_cancellations();
        }
        self.cancel_ended_polls();
        self.meter.lap();
    }

    #[inline(always)]
    fn pick(&self) -> Pick {
        let scheduler = &mut *self.scheduler.borrow_mut();
        let pick = match &self.member {
            None => scheduler.pick(self.meter.now()),
            Some(member) => self.pick_in_pool(&mut member.borrow_mut(), scheduler),
        };
        self.set_budget(scheduler.budget());
        pick
    }

    #[inline(never)]
    fn pick_in_pool(&self, member: &mut Member, scheduler: &mut Scheduler) -> Pick {
        let is_root = match member.pick(scheduler, &self.meter) {
            Pick::Run(task) => {
                // If the policy panics during a migration, the teardown must find this task.
                self.current.keep(task);
                false
            }
            Pick::Root => true,
            other => return other,
        };
        if let Some(time) = member.balance(scheduler, &self.meter) {
            self.attend_by(time);
        }
        self.refresh(scheduler);
        if is_root {
            Pick::Root
        } else {
            Pick::Run(self.current.take().expect("it was kept above").0)
        }
    }

    /// Polls a task and charges it. If the scheduler names the next task at once, that is given.
    #[inline(always)]
    fn step(&self, task: Task) -> Option<Task> {
        let site = task.metadata().site();
        #[cfg(feature = "tokio")]
        if self.coop.watches(site) {
            self.step_within_budget(task, site);
            return None;
        }
        let (outcome, lap) = self.poll(task);
        match outcome {
            Outcome::Paused(key, task, why)
                if lap.wall < self.details_from.get() && !self.needs_attention() =>
            {
                match self.switch(key, ManuallyDrop::into_inner(task), why, lap) {
                    Ok(next) => return next,
                    Err(task) => {
                        self.charge_out_of_line(Outcome::paused(key, task, why), lap, site)
                    }
                }
            }
            outcome => self.charge(outcome, lap, site),
        }
        None
    }

    /// As `step`, for a task that may need less of tokio's budget to give way on time.
    #[cfg(feature = "tokio")]
    #[inline(never)]
    fn step_within_budget(&self, task: Task, site: u32) {
        let job = self.scheduler.borrow_mut().polled_job();
        let address = task.metadata().address();
        let poll = || {
            let (outcome, lap) = self.poll(task);
            ((outcome, lap), lap.charged)
        };
        let (outcome, lap) = match job {
            Some(job) => self.coop.poll((job.class, site), address, poll),
            None => poll().0,
        };
        self.charge_out_of_line(outcome, lap, site);
    }

    /// Polls a task once, or drops its future if it has been aborted.
    #[inline(always)]
    fn poll(&self, task: Task) -> (Outcome<Arc<Shared>>, Lap) {
        let (key, is_aborted) = task.metadata().state.load();
        self.current.begin();
        if is_aborted && self.carrier_of(&task).is_none() {
            raw_task::cancel(task);
            return (Outcome::Cancelled(key), self.end_poll());
        }
        let is_finished = raw_task::poll(task);
        let lap = self.end_poll();
        let outcome = if is_finished {
            Outcome::Finished(key)
        } else if let Some((task, why)) = self.current.take() {
            Outcome::paused(key, task, why)
        } else if self.driver.may_have_deferred(|| self.polled_job_has_rivals()) {
            // tokio's `yield_now` looks like a block. Hold the turn until tokio has called its deferred wakers.
            self.yield_to_driver();
            Outcome::Deferred
        } else {
            Outcome::Blocked
        };
        (outcome, lap)
    }

    /// Polls the `block_on` future, after a [`Stop::Root`].
    pub(crate) fn poll_root<F: Future>(&self, root: Pin<&mut F>, waker: &Waker) -> Poll<F::Output> {
        self.set_budget(self.scheduler.borrow().budget());
        let poll = root.poll(&mut Context::from_waker(waker));
        self.charge_out_of_line(Outcome::Root, self.end_poll(), 0);
        poll
    }

    /// Measures the poll that has just ended.
    #[inline(always)]
    fn end_poll(&self) -> Lap {
        let lap = self.meter.lap();
        if self.driver.is_out_of_budget() {
            self.yield_to_driver();
        }
        lap
    }

    /// Charges a poll of a task that was spawned at the location with the id `site`.
    #[inline(always)]
    fn charge(&self, outcome: Outcome<Arc<Shared>>, lap: Lap, site: u32) {
        let is_root = matches!(outcome, Outcome::Root);
        let mut released = Released::default();
        let mut scheduler = self.scheduler.borrow_mut();
        let details =
            (lap.wall >= self.details_from.get()).then(|| self.details(&mut scheduler, lap));
        #[cfg(feature = "tokio")]
        if details.is_some()
            && lap.charged >= coop::SLOW_POLL
            && !matches!(outcome, Outcome::Finished(_))
            && self.driver.is_out_of_budget()
            && let Some(job) = scheduler.polled_job()
        {
            self.coop.note_slow((job.class, site), lap.charged);
        }
        let overrun_class = details
            .as_ref()
            .filter(|details| details.is_overrun)
            .map(|_| scheduler.polled_job().map(|job| job.class));
        scheduler.charge(outcome, self.polled(lap), details.as_ref(), &mut released);
        drop(scheduler);
        self.release(&released);
        if let Some(class) = overrun_class {
            self.report_overrun(class, (!is_root).then_some(site), lap);
        }
    }

    /// Keeps further copies of `charge` out of the run loop.
    #[inline(never)]
    fn charge_out_of_line(&self, outcome: Outcome<Arc<Shared>>, lap: Lap, site: u32) {
        self.charge(outcome, lap, site);
    }

    /// `charge` and `pick` in one, if the scheduler allows. Otherwise it gives the task back.
    #[inline(always)]
    fn switch(&self, key: TaskKey, task: Task, why: Pause, lap: Lap) -> Result<Option<Task>, Task> {
        let mut scheduler = self.scheduler.borrow_mut();
        match scheduler.switch(key, task, why, self.polled(lap))? {
            Some((Pick::Run(next), budget)) => {
                self.set_budget(budget);
                return Ok(Some(next));
            }
            Some((Pick::Placeholder(job), _)) => {
                drop(scheduler);
                self.resolve(job);
            }
            _ => {}
        }
        Ok(None)
    }

    #[inline(always)]
    fn polled(&self, lap: Lap) -> Polled {
        Polled {
            time: lap.charged,
            checkpoints: self.current.checkpoints(),
            ended_at: self.meter.now(),
        }
    }

    fn details(&self, scheduler: &mut Scheduler, lap: Lap) -> PollDetails {
        if self.is_recording {
            scheduler.note_poll(lap.cpu(), self.current.checkpoints());
        }
        let stretches = u64::from(self.current.checkpoints()) + 1;
        if lap.charged.get() >= LONG_CARRIED_POLL.get() * stretches {
            self.long_polls_until.set(self.meter.now() + LONG_POLLS_RECUR);
        }
        let add_usage = |member: &RefCell<Member>| {
            member.borrow_mut().add_usage(scheduler, lap.charged, self.meter.now())
        };
        let used_elsewhere = self.member.as_deref().and_then(add_usage);
        PollDetails {
            wall: lap.wall,
            blocked: lap.blocked,
            is_overrun: self.watchdog.is_overrun(lap),
            used_elsewhere,
        }
    }

    /// `class` is `None` for a service, and `site` is `None` for the `block_on` future.
    #[cold]
    fn report_overrun(&self, class: Option<ClassId>, site: Option<u32>, lap: Lap) {
        let scheduler = self.scheduler.borrow();
        let class = class.map(|class| scheduler.class_name(class).to_owned());
        let location = site.map_or(self.root_site.get(), |site| scheduler.site(site));
        drop(scheduler);
        self.watchdog.report(class.as_deref(), location, site.is_none(), lap);
        // The report's own time is not the next job's.
        self.meter.lap();
    }

    /// Tells the pool and admission that a job has ended, if one has.
    #[inline(always)]
    fn release(&self, released: &Released) {
        let Some(job) = released.job else { return };
        if let Some(member) = &self.member {
            member.borrow_mut().job_ended();
        }
        if self.expects_long_polls() || self.carriers.borrow().any_busy() {
            // The job's answer must not wait for a long poll, or for a slice of one.
            self.yield_to_driver();
        }
        let _permits = self.permits.borrow_mut().remove(job);
        if let Some(account) = &released.account {
            account.release_permits();
        }
    }

    #[inline]
    fn expects_long_polls(&self) -> bool {
        self.meter.now() < self.long_polls_until.get()
    }

    fn polled_job_has_rivals(&self) -> bool {
        let scheduler = self.scheduler.borrow();
        scheduler.is_polling_job() && scheduler.runnable() > 1
    }

    #[inline]
    fn set_budget(&self, budget: Nanos) {
        self.current.set_budget(budget.min(self.attend_at.get() - self.meter.now()));
    }

    fn handle(&self, message: Message<Arc<Shared>>) {
        match message {
            Message::Spawn(NewTask { task, membership: Some(of), site, at, .. }) => {
                self.spawn_member(task, of, site, at)
            }
            Message::Spawn(NewTask { task, job, site, at, .. }) => {
                self.spawn_here(task, &job, site, Some(at))
            }
            Message::Wake { task, at } => self.schedule(task, || self.meter.time_of(at)),
            Message::CutOff(account) => self.update(|scheduler| scheduler.cut_off(&account)),
            Message::Ended(account) => account.release_permits(),
            Message::Abort(key) => self.abort(key),
            Message::CancelTimer(key) => self.cancel_timer(key),
            Message::SetCap(cap) => self.scheduler.borrow_mut().policy().set_cap(cap),
            Message::Trace => {
                let flight =
                    self.shared.flight.get().expect("it is set before the message is sent");
                self.scheduler.borrow_mut().trace(flight.listener(self.index), self.meter.now());
                self.details_from.set(Nanos::ZERO);
            }
            Message::Pushed(key) => {
                self.update_pool(|member, scheduler| member.adopt(scheduler, &self.meter, key))
            }
            Message::Stolen(job) => {
                self.update_pool(|member, scheduler| member.withdraw_if_stolen(scheduler, job))
            }
            Message::Migrate(job) => self.update(|scheduler| scheduler.migrate_in(*job)),
            Message::Notify => {}
            Message::Panic(payload) => {
                // The messages behind this one must not wait for another to come.
                self.inbox.nudge();
                std::panic::resume_unwind(payload)
            }
        }
    }

    fn carry_out_cancellations(&self) {
        loop {
            let step = self.scheduler.borrow_mut().next_cancellation();
            match step {
                Some(Cancellation::Drop { task, is_hopeless }) => match self.carrier_of(&task) {
                    Some(carrier) => {
                        let key = task.metadata().state.key();
                        let account = self.scheduler.borrow_mut().account_of(key);
                        carrier.cancel(JobAtCancel { account, is_shed: is_hopeless });
                        self.aborted_polls.borrow_mut().push(AbortedPoll {
                            task,
                            carrier,
                            is_hopeless,
                        });
                    }
                    None => self.cancel(task, is_hopeless),
                },
                Some(Cancellation::Wake(waker)) => waker.wake(),
                Some(Cancellation::Placeholder(key)) => self.resolve(key),
                Some(Cancellation::Shed(account)) => self.shared.announce_cut_off(&account),
                None => return,
            }
        }
    }

    fn cancel(&self, task: Task, is_hopeless: bool) {
        let key = task.metadata().state.key();
        if is_hopeless {
            raw_task::drop_as_hopeless(task)
        } else {
            raw_task::cancel(task)
        }
        let released = self.scheduler.borrow_mut().cancelled(key, self.meter.now());
        self.release(&released);
    }

    fn resolve(&self, placeholder: TaskKey) {
        self.update_pool(|member, scheduler| member.resolve(scheduler, placeholder));
    }

    /// Changes the scheduler, from inside a poll or between polls.
    #[inline(always)]
    fn update(&self, change: impl FnOnce(&mut Scheduler)) {
        let scheduler = &mut *self.scheduler.borrow_mut();
        change(scheduler);
        self.refresh(scheduler);
    }

    /// As `update`, for a change that involves the pool. It does nothing if there is none.
    fn update_pool(&self, change: impl FnOnce(&mut Member, &mut Scheduler)) {
        if let Some(member) = &self.member {
            self.update(|scheduler| change(&mut member.borrow_mut(), scheduler));
        }
    }

    /// Cuts the current poll short, or wakes the loop, if the scheduler's new state calls for it.
    #[inline(always)]
    fn refresh(&self, scheduler: &Scheduler) {
        if scheduler.is_polling_job() {
            self.current.limit_budget(scheduler.job_budget());
        }
        if scheduler.any_cancellation() {
            self.attend_by(Nanos::ZERO);
        }
        self.driver.notify();
    }

    /// Has the loop attend no later than `time`, even in the middle of a turn.
    fn attend_by(&self, time: Nanos) {
        self.driver.notify();
        self.attend_at.set(self.attend_at.get().min(time));
        self.current.limit_budget(time - self.meter.now());
    }

    #[cold]
    fn yield_to_driver(&self) {
        self.driver.set_due_now();
        self.attend_by(Nanos::ZERO);
    }

    // Polls that run on carriers.

    /// The carrier on which `task` is in the middle of a poll, if it is. Such a task cannot be dropped yet.
    #[cold]
    fn carrier_of(&self, task: &Task) -> Option<Arc<Carrier>> {
        self.carriers.borrow().of(task.metadata().address())
    }

    /// Lends the carriers. `body` must not run the user's code.
    pub(crate) fn with_carriers<R>(&self, body: impl FnOnce(&mut Carriers) -> R) -> R {
        body(&mut self.carriers.borrow_mut())
    }

    /// Lends the core to a carrier for one slice. One that `is_whole_tick` cannot be revoked.
    pub(crate) fn run_slice(&self, carrier: &Carrier, is_whole_tick: bool) -> SliceEnd {
        // These make tokio's driver ready, which cuts the slice short.
        self.driver.release_wakes();
        let end = self.carriers.borrow_mut().lend(carrier, self.demand(is_whole_tick), &self.inbox);
        let unseen = self.meter.lent(end.cpu);
        if end.status == Status::Revoked {
            self.yield_to_driver();
        }
        self.defer_panic(|| self.scheduler.borrow_mut().charge_slice(unseen, end.overhead));
        end
    }

    /// Runs `body`, which may call the policy. If it panics, the run loop does so later.
    #[inline]
    pub(crate) fn defer_panic(&self, body: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(body)) {
            self.shared.inboxes.tell(self.index, Message::Panic(payload));
        }
    }

    fn demand(&self, is_whole_tick: bool) -> Demand {
        let scheduler = self.scheduler.borrow();
        let has_rivals = scheduler.runnable() > 1;
        let until = |at: Instant| at.saturating_duration_since(self.meter.clock().instant()).into();
        let to_timer = self.first_deadline().map_or(Nanos::MAX, until);
        let in_turn = if has_rivals || scheduler.any_service_ready() {
            scheduler.job_budget()
        } else {
            Nanos::MAX
        };
        Demand {
            now: self.meter.now(),
            time_left: to_timer.min(in_turn),
            has_rivals,
            is_whole_tick,
            last_order: scheduler.last_order(),
        }
    }

    /// Counts the checkpoints that the current poll has passed on a carrier.
    pub(crate) fn add_checkpoints(&self, count: u32) {
        self.current.add_checkpoints(count);
    }

    /// Whether a recorder needs the length of each poll.
    pub(crate) fn is_recording(&self) -> bool {
        self.is_recording
    }

    /// The CPU time of the current poll so far.
    pub(crate) fn time_in_poll(&self) -> Nanos {
        self.meter.peek().charged
    }

    /// Gives a slice to an aborted poll, if one can use it. Returns whether it did.
    #[inline(never)]
    fn run_aborted_poll(&self) -> bool {
        let Some(carrier) = self.aborted_polls.borrow_mut().next_to_run() else { return false };
        self.run_slice(&carrier, false);
        self.meter.lap();
        self.attend_by(Nanos::ZERO);
        true
    }

    /// Cancels the aborted tasks whose polls have ended.
    fn cancel_ended_polls(&self) {
        let next = || self.aborted_polls.borrow_mut().pop_done();
        while let Some(AbortedPoll { task, is_hopeless, .. }) = next() {
            self.carriers.borrow_mut().finish(task.metadata().address());
            self.cancel(task, is_hopeless);
        }
    }

    // Sleeping, and sharing the thread with tokio.

    /// Sleeps on the inbox until a message or the first timer, after a [`Stop::Idle`].
    #[cold]
    pub(crate) fn park(&self) {
        if self.meter.now() >= self.attend_at.get() || !self.begin_idle() {
            return;
        }
        let clock = self.meter.clock();
        let timeout = || Some(self.first_deadline()?.saturating_duration_since(clock.instant()));
        self.meter.sleep(|| match (clock, timeout()) {
            (Clock::Manual(clock), Some(left)) => clock.idle(left),
            (_, timeout) => self.inbox.park(timeout),
        });
        self.end_idle();
        // The fast clock may lag the timers' own, or stop while the machine is suspended.
        self.attend_by(Nanos::ZERO);
    }

    /// Tells the pool that this worker is about to sleep. Returns `false` if it has found a job instead.
    pub(crate) fn begin_idle(&self) -> bool {
        let Some(member) = &self.member else { return true };
        let scheduler = &mut *self.scheduler.borrow_mut();
        let is_idle = member.borrow_mut().begin_idle(scheduler, &self.meter);
        if !is_idle {
            self.refresh(scheduler);
        }
        is_idle
    }

    pub(crate) fn end_idle(&self) {
        if let Some(member) = &self.member {
            member.borrow_mut().end_idle();
        }
    }

    /// Takes the thread back from tokio, ends any deferred turn, and runs `body`. tokio's time is
    /// charged to no job.
    #[cfg(feature = "tokio")]
    pub(crate) fn borrow_thread<R>(&self, body: impl FnOnce() -> R) -> R {
        let was_idle = self.driver.is_idle();
        let away = self.meter.excuse(was_idle);
        if was_idle {
            self.inbox.unwatch();
        }
        self.driver.resume(self.meter.now(), away);
        self.attend_by(self.driver.due_at());
        self.scheduler.borrow_mut().release_turn(self.meter.now());
        let result = body();
        self.current.set_budget(Driver::TOKIO_SLICE);
        result
    }

    /// Whether `run` would find anything to do.
    #[cfg(feature = "tokio")]
    pub(crate) fn has_work(&self) -> bool {
        self.needs_attention() || self.scheduler.borrow().queued_only() != Some(0)
    }

    /// Reads the clock afresh and attends to timers, after a sleep in tokio's driver.
    #[cfg(feature = "tokio")]
    pub(crate) fn alarm_rang(&self) {
        self.meter.lap();
        self.attend_by(Nanos::ZERO);
    }

    /// Gives a new task its first poll from inside the tokio task that awaits it, if nothing else
    /// could run.
    ///
    /// A request that is done in one poll then costs its connection no second poll, and frees its
    /// memory while that is warm. The policy picks and charges the job as ever.
    #[cfg(feature = "tower")]
    pub(crate) fn poll_inline(&self, wanted: &crate::shared::Meta) {
        // A preemptive executor polls no job inside tokio's runtime, where `block_in_place` would panic.
        // After a long poll, requests queue in tokio, and one more long poll would pass them all.
        let is_alone = || {
            !self.shared.is_preemptive
                && !self.expects_long_polls()
                && !self.inbox.is_pending()
                && self.scheduler.borrow().queued_only() == Some(1)
        };
        let Some(allowance) = self.driver.inline_allowance().filter(|_| is_alone()) else {
            if let Some(member) = &self.member {
                member.borrow_mut().notify_idle_worker();
            }
            return;
        };
        self.driver.poll_inline(|| {
            self.meter.excuse(true);
            let start = self.meter.now();
            let pick = self.pick();
            // Make the driver due, so that `step` polls only this task and the run loop does the rest.
            self.yield_to_driver();
            match pick {
                Pick::Run(task) if std::ptr::eq(task.metadata(), wanted) => {
                    self.current.set_budget(self.scheduler.borrow().budget().min(allowance));
                    let next = self.step(task);
                    debug_assert!(next.is_none(), "the driver is due");
                }
                // Another request's job must not see the caller's task-locals or its span.
                Pick::Run(other) => self.scheduler.borrow_mut().put_back(other),
                _ => {}
            }
            self.current.set_budget(Driver::TOKIO_SLICE);
            self.meter.now() - start
        });
    }

    // Calls from tasks.

    /// All that a checkpoint does, unless it pauses.
    #[inline]
    pub(crate) fn should_pause(&self) -> bool {
        self.meter.has_run(self.current.pass_checkpoint()) || self.inbox.is_pending()
    }

    #[inline]
    pub(crate) fn note_pause(&self, why: Pause) {
        self.current.note_pause(why);
    }

    /// Takes a new task that is `Send`. In a pool, one that `prefers_here` stays if this worker is free.
    ///
    /// `job` is lent, and is moved only in a pool, since copying it would be felt on each spawn.
    #[inline(always)]
    pub(crate) fn spawn(&self, task: Task, job: &mut JobSpec, site: Site, prefers_here: bool) {
        match &self.shared.pool {
            Some(pool) if self.intake.get() == Intake::Open => {
                self.spawn_in_pool(pool, task, job, site, prefers_here)
            }
            _ => self.spawn_here(task, job, site, None),
        }
    }

    #[inline(never)]
    fn spawn_in_pool(
        &self,
        pool: &Pool<Arc<Shared>>,
        task: Task,
        job: &mut JobSpec,
        site: Site,
        prefers_here: bool,
    ) {
        let job = std::mem::take(job);
        if job.is_service {
            return match pool.worker_for_service() {
                worker if worker == self.index => self.spawn_here(task, &job, site, None),
                worker => self.shared.spawn_on(worker, task, job, site),
            };
        }
        let entry = pool.new_entry(NewTask::of_new_job(task, job, site, self.meter.clock().read()));
        if prefers_here && self.scheduler.borrow().queued_only() == Some(0) {
            self.update_pool(|member, scheduler| member.push(scheduler, &self.meter, entry));
        } else if let Some(key) = pool.place(entry, Some(self.index)) {
            self.update_pool(|member, scheduler| member.adopt(scheduler, &self.meter, key));
        }
    }

    /// Takes a new task that stays on this worker. `at` is when it was spawned, and `None` means now.
    pub(crate) fn spawn_here(&self, task: Task, job: &JobSpec, site: Site, at: Option<Reading>) {
        match self.intake.get() {
            Intake::Open => {}
            Intake::ServicesOnly if job.is_service => {}
            _ => return raw_task::refuse(task),
        }
        if let Some(pool) = self.shared.pool.as_ref().filter(|_| !job.is_service) {
            pool.job_began();
        }
        let at = self.meter.time_of(at.unwrap_or_else(|| self.meter.clock().read()));
        self.update(|scheduler| scheduler.spawn(task, job, site, at));
    }

    /// Adds a task to the job that is being polled, or else starts a job with it.
    pub(crate) fn spawn_child(&self, task: Task, site: Site) {
        let refused = self.scheduler.borrow_mut().spawn_child(task, site);
        if let Err(task) = refused {
            self.spawn_here(task, &JobSpec::default(), site, None);
        }
    }

    /// Takes a new task of a parallel job. In a pool it waits here, where an idle worker can take it.
    pub(crate) fn spawn_member(&self, task: Task, of: Membership, site: Site, at: Reading) {
        if self.intake.get() != Intake::Open {
            return raw_task::refuse(task);
        }
        let Some(pool) = &self.shared.pool else {
            let at = self.meter.time_of(at);
            return self.update(|scheduler| scheduler.spawn_member(task, &of, site, at));
        };
        let entry = pool.new_entry(NewTask::of_member(task, of, site, at));
        if let Some(key) = pool.place_on(self.index, entry, Some(self.index)) {
            self.update_pool(|member, scheduler| member.adopt(scheduler, &self.meter, key));
        }
    }

    /// The account of the polled job, which becomes parallel if it is not. `site` is the caller's.
    pub(crate) fn account(&self, site: Site) -> Option<Arc<Account>> {
        let mut scheduler = self.scheduler.borrow_mut();
        scheduler.polled_account().or_else(|| {
            let (job, account) = scheduler.open_account(site)?;
            self.permits.borrow_mut().pass_to(job, &account);
            if let Some(registry) = self.shared.registries.get(self.index) {
                account.abandoned.get_or_init(|| {
                    Arc::clone(&registry.class(account.job.class_name()).abandoned)
                });
            }
            Some(account)
        })
    }

    /// Takes back the task that is being polled, which was woken during its poll.
    #[inline]
    pub(crate) fn keep_polled(&self, task: Task) {
        self.current.keep(task);
    }

    pub(crate) fn wake(&self, task: Task) {
        if self.intake.get() == Intake::Closed {
            return Shared::send_wake(task);
        }
        let now = || self.meter.time_of(self.meter.clock().read());
        // async-task ends the process if a waker panics.
        self.defer_panic(|| self.schedule(task, now));
    }

    /// Makes a woken task ready. `at` gives the time of the wake.
    #[inline(always)]
    fn schedule(&self, task: Task, at: impl FnOnce() -> Nanos) {
        self.update(|scheduler| {
            if let Some(key) = scheduler.wake(task, at) {
                self.offer(scheduler, key);
            }
        });
    }

    /// Lets the other workers of a pool take a task of a parallel job.
    #[inline(never)]
    fn offer(&self, scheduler: &mut Scheduler, key: TaskKey) {
        let Some(member) = &self.member else { return };
        let member = &mut *member.borrow_mut();
        member.offer(scheduler, &self.meter, key);
        // Otherwise a pick comes next, which may well be of this task.
        if scheduler.is_polling_job() {
            member.notify_idle_worker();
        }
    }

    pub(crate) fn wake_root(&self) {
        self.update(Scheduler::wake_root);
    }

    pub(crate) fn abort(&self, key: TaskKey) {
        // A policy may abort a task from inside a call that the scheduler makes.
        if self.scheduler.try_borrow_mut().is_err() {
            return self.shared.inboxes.tell(self.index, Message::Abort(key));
        }
        self.update(|scheduler| scheduler.abort(key));
    }

    pub(crate) fn job_times(&self) -> Option<JobTimes> {
        let lap = self.meter.peek();
        let (cpu, times) = self.scheduler.borrow_mut().polled_job_times(self.meter.now())?;
        Some(JobTimes {
            waiting: (times.waiting + (lap.wall - lap.cpu())).into(),
            cpu: (cpu + lap.cpu()).into(),
            blocked: (times.in_calls() + lap.blocked).into(),
        })
    }

    /// Where the flight recorder has the polled job, if it is on.
    pub(crate) fn job_mark(&self) -> Option<JobMark> {
        let job = self.scheduler.borrow_mut().traced_job(self.meter.now())?;
        Some(JobMark { core: self.index, job })
    }

    pub(crate) fn hint_remaining(&self, remaining: Nanos) {
        let in_poll = self.time_in_poll();
        self.update(|scheduler| scheduler.resize_polled_job(in_poll + remaining));
    }

    /// If the polled job may have other tasks, takes `permits` and holds them until its last task ends.
    #[inline]
    pub(crate) fn hold_permits_for_children(&self, permits: &mut Permits) {
        self.permits.borrow_mut().take_over(&mut self.scheduler.borrow_mut(), permits);
    }

    /// Frees the polled job's `max_started` permit, unless its poll ends in a checkpoint or a yield.
    #[cfg(feature = "tower")]
    pub(crate) fn release_started_if_idle(&self) {
        if !self.current.has_paused() {
            let _permit = self.permits.borrow_mut().take_started(&mut self.scheduler.borrow_mut());
        }
    }

    /// Lends the scheduler, for calls that change nothing about who runs next.
    pub(crate) fn with_scheduler<R>(&self, body: impl FnOnce(&mut Scheduler) -> R) -> R {
        body(&mut self.scheduler.borrow_mut())
    }

    // Timers.

    /// Sets a timer for `deadline`, or changes the waker of the one with this `key`. Gives its key.
    pub(crate) fn set_timer(
        &self,
        key: Option<TimerKey>,
        deadline: Instant,
        waker: &Waker,
    ) -> TimerKey {
        let waker = waker.clone();
        let mut timers = self.timers.borrow_mut();
        let key = key.unwrap_or_else(|| timers.new_key(deadline));
        let (_replaced, is_first) = (timers.insert(key, waker), timers.is_first(key));
        drop(timers);
        if is_first {
            self.attend_at_deadline(deadline);
        }
        key
    }

    pub(crate) fn cancel_timer(&self, key: TimerKey) {
        let _removed = self.timers.borrow_mut().remove(key);
    }

    pub(crate) fn first_deadline(&self) -> Option<Instant> {
        self.timers.borrow().first_deadline()
    }

    fn attend_at_deadline(&self, deadline: Instant) {
        // `meter.now()` is the start of this poll, so the loop may attend early. It then only sets the time again.
        let left = deadline.saturating_duration_since(self.meter.clock().instant());
        self.attend_by(self.meter.now() + left.into());
    }

    fn fire_timers(&self) {
        if self.first_deadline().is_none() {
            return;
        }
        let now = self.meter.clock().instant();
        std::iter::from_fn(|| self.timers.borrow_mut().pop_due(now)).for_each(Waker::wake);
        if let Some(deadline) = self.first_deadline() {
            self.attend_at_deadline(deadline);
        }
    }

    // Leaving and shutting down.

    /// Gives the jobs that have not started to the other workers. Call it as `block_on` returns.
    pub(crate) fn hand_over_unstarted(&self) {
        let (Some(pool), Some(member)) = (&self.shared.pool, &self.member) else { return };
        let entries = member.borrow_mut().take_unstarted();
        entries.into_iter().for_each(|entry| _ = pool.place(entry, None));
        self.update_pool(|member, scheduler| {
            member.resolve_all(scheduler);
            member.notify_idle_worker();
        });
    }

    /// Cancels and logs this worker's jobs. It misses a task whose wake is still on its way from
    /// another thread, so the caller repeats it.
    pub(crate) fn cancel_jobs(&self) {
        // Only a task that is ready, and not in the steal queue, can be marked as aborted.
        let wakers = self.scheduler.borrow().job_wakers();
        wakers.into_iter().for_each(Waker::wake);
        self.update_pool(Member::resolve_all);
        let log = &self.shared.cancel_log;
        self.update(|scheduler| {
            scheduler.abort_ready_jobs(|job| log.record(self.index, &job, false))
        });
        self.intake.set(Intake::ServicesOnly);
        self.carry_out_cancellations();
        self.intake.set(Intake::Open);
    }

    /// Drops every future. It does not call the policy, which may have panicked.
    pub(crate) fn tear_down(&self, end_tokio: &mut dyn FnMut()) {
        self.shared.admission.close();
        self.intake.set(Intake::Closed);
        let close =
            |member: &RefCell<Member>| member.borrow_mut().close(&mut self.scheduler.borrow_mut());
        let unscheduled = self.member.as_deref().map(close).unwrap_or_default();
        let aborted = self.aborted_polls.take().into_tasks();
        let in_hand = aborted.chain(self.current.take().map(|(task, _)| task)).collect();
        Teardown::run(
            &self.shared,
            self.index,
            &self.scheduler,
            &self.carriers.borrow(),
            unscheduled,
            in_hand,
            end_tokio,
        );
        drop((self.timers.take(), self.permits.take()));
    }
}
