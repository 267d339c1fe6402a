//! All the state of one core: its scheduler, its timers and its part in a pool.
//!
//! One thread at a time holds it, so none of it has a lock. That thread repeats three steps:
//!
//! 1. [`Core::next`] takes in messages, timers and cancellations, and asks the scheduler for a task.
//! 2. The thread polls the task. The core may pass to another thread meanwhile.
//! 3. [`Core::end_poll`] charges the poll. One read of the clock ends a poll and starts the next.
//!
//! A task's poll may call back in, to spawn, wake or abort. So no `RefCell` here is borrowed while
//! a user's future, waker or destructor runs. A call that may change who runs next ends with
//! `refresh`, which cuts the poll's budget.

mod callers;
mod held_permits;
mod long_polls;
mod short_classes;
mod stop_cost;
mod teardown;

use std::cell::{Cell, RefCell, RefMut};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::{Duration, Instant};

use quantime_policies::{ClassId, Nanos, Policy};

use self::callers::Callers;
use self::held_permits::HeldPermits;
use self::long_polls::{Group, LongPolls};
use self::short_classes::ShortClasses;
use self::stop_cost::StopCost;
use self::teardown::Teardown;
use crate::account::{Account, CutOff, Membership};
use crate::admission::Permits;
use crate::clock::{Clock, Counts, LONG_POLL, Lap, Meter, Reading, TimerKey, Timers};
use crate::job_spec::{JobSpec, Site};
use crate::message::{Message, NewTask};
use crate::metrics::{self, JobMark, JobTimes, Recorder, Watchdog};
use crate::pool::{Member, Pool};
use crate::raw_task::run::{Order, run};
use crate::raw_task::{self, Call, StoppedPoll, Task, TaskKey, TaskRef};
use crate::scheduler::{
    Cancellation, HoldUp, JobReport, Outcome, Pause, Pick, PollDetails, Polled, Released, Scheduler,
};
use crate::seat::{BEAT, LEAST_REST, SLOW_TICK, Seat};
use crate::shared::Shared;
use crate::sync::baton::{Baton, State};
use crate::sync::{Inbox, Nudges};

/// A poll that has the core to itself is still stopped this often, so that the policy, the latency target
/// and the metrics see its age.
const LONGEST_SLICE: Nanos = Nanos::from_micros(5_000);

/// Telling the executor's sight of jobs takes a lock that all cores share.
const COUNT_EVERY: Nanos = Nanos::from_micros(50_000);

/// What kind of thread holds a core.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The core's own, which polls all that cannot be preempted, and nothing else.
    Home,
    /// One of those that poll what can be preempted.
    Helper,
    /// One of tokio's. It is as a helper, for one poll.
    Guest,
}

/// What the thread that holds a core is to do.
pub(crate) enum Next {
    Run(Task),
    /// Poll the `block_on` future.
    Root,
    Idle,
    /// Pass the core to its home thread, which has a future to drop.
    GoHome,
}

pub(crate) struct Core {
    shared: Arc<Shared>,
    /// Its place among the cores of its executor.
    index: usize,
    inbox: Arc<Inbox<Message>>,
    seat: Arc<Seat>,
    meter: Meter,
    role: Cell<Role>,
    /// When the loop must next attend to timers or cancellations.
    attend_at: Cell<Nanos>,
    scheduler: RefCell<Scheduler>,
    /// `None` if the executor has one core.
    member: Option<Box<RefCell<Member>>>,
    /// A task that has been picked, while the policy may yet panic.
    in_hand: Cell<Option<Task>>,
    timers: RefCell<Timers>,
    permits: RefCell<HeldPermits>,
    long_polls: RefCell<LongPolls>,
    /// The running poll, if it has been stopped before.
    resumed: RefCell<Option<Box<StoppedPoll>>>,
    short_classes: RefCell<ShortClasses>,
    callers: RefCell<Callers>,
    stop_cost: Cell<StopCost>,
    /// How much of the seat's `lent` time has been kept from the polls.
    lent_seen: Cell<Nanos>,
    /// The jobs that have ended since the executor's sight was told, and when it may next be.
    uncounted_jobs: Cell<u64>,
    count_at: Cell<Nanos>,
    watchdog: Watchdog,
    is_recording: bool,
    /// A poll this long is charged with its [`PollDetails`].
    details_from: Cell<Nanos>,
    intake: Cell<Intake>,
    /// Where `block_on` was called.
    root_site: Cell<Site>,
}

/// Which new tasks a core takes. It cancels the others at once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Intake {
    Open,
    /// A shutdown is dropping jobs, whose destructors must not start others.
    ServicesOnly,
    /// The core is being torn down.
    Closed,
}

impl Core {
    pub(crate) fn new(
        shared: Arc<Shared>,
        index: usize,
        policy: Box<dyn Policy>,
        recorder: Option<Recorder>,
        watchdog: Watchdog,
        max_long_polls: usize,
    ) -> Self {
        let registry = shared.registries.get(index).filter(|_| shared.tally.is_none()).cloned();
        let counts_each_poll =
            registry.is_some() || shared.pool.as_deref().is_some_and(Pool::weighs_classes);
        let is_recording = recorder.is_some();
        let listener = registry.map(|registry| metrics::listener(registry, recorder));
        Self {
            index,
            inbox: Arc::clone(shared.inboxes.of(index)),
            meter: Meter::new(shared.clock.clone(), shared.origin),
            seat: Arc::clone(&shared.seats[index]),
            role: Cell::new(Role::Home),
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
            in_hand: Cell::new(None),
            timers: RefCell::default(),
            permits: RefCell::default(),
            long_polls: RefCell::new(LongPolls::new(max_long_polls)),
            resumed: RefCell::default(),
            short_classes: RefCell::default(),
            callers: RefCell::default(),
            stop_cost: Cell::default(),
            lent_seen: Cell::default(),
            uncounted_jobs: Cell::default(),
            count_at: Cell::default(),
            details_from: Cell::new(if counts_each_poll {
                Nanos::ZERO
            } else {
                watchdog.limit().min(LONG_POLL)
            }),
            watchdog,
            is_recording,
            intake: Cell::new(Intake::Open),
            root_site: Cell::new(Location::caller()),
            shared,
        }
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

    /// Whether this is the core of that `index` behind `shared`.
    #[inline]
    pub(crate) fn is(&self, shared: &Arc<Shared>, index: usize) -> bool {
        self.belongs_to(shared) && self.index == index
    }

    // The run loop.

    /// Begins a `block_on` that was called at `site`.
    pub(crate) fn start_root(&self, site: Site) {
        self.root_site.set(site);
        self.scheduler.borrow_mut().start_root();
    }

    /// Notes that the calling thread holds the core from now on. The time since the last poll is nobody's.
    pub(crate) fn change_holder(&self, role: Role) {
        self.set_role(role);
        match role {
            // An audit's system calls would cost more than the guest's poll.
            Role::Guest => self.meter.restart(Counts::default()),
            _ => self.meter.skip(),
        }
    }

    pub(crate) fn role(&self) -> Role {
        self.role.get()
    }

    fn set_role(&self, role: Role) {
        self.role.set(role);
        self.seat.is_preemptible.store(role != Role::Home, Relaxed);
    }

    /// Step 1. A [`Next::Run`] or [`Next::Root`] must be followed by a poll, on this thread or another.
    #[inline(always)]
    pub(crate) fn next(&self) -> Next {
        loop {
            if self.needs_attention() && !self.attend() {
                return Next::GoHome;
            }
            match self.pick() {
                Pick::Run(task) => return Next::Run(task),
                Pick::Root => return Next::Root,
                Pick::Idle if self.wake_waiters() => {}
                Pick::Idle => return Next::Idle,
                Pick::Shed => self.attend_by(Nanos::ZERO),
                Pick::Placeholder(job) => self.resolve(job),
            }
        }
    }

    #[inline]
    fn needs_attention(&self) -> bool {
        self.meter.now() >= self.attend_at.get() || self.inbox.is_pending()
    }

    /// Takes in messages, timers and cancellations. Their time is charged to no job. Returns `false` if
    /// the home thread must do the rest.
    #[inline(never)]
    fn attend(&self) -> bool {
        if self.inbox.is_pending() {
            let nudges = self.inbox.receive(|message| self.handle(message));
            if nudges.contains(Nudges::ROOT) {
                self.wake_root();
            }
            if nudges.contains(Nudges::UNBLOCKED) {
                self.wake_unblocked();
            }
        }
        let mut is_done = true;
        if self.meter.now() >= self.attend_at.get() {
            self.attend_at.set(Nanos::MAX);
            self.fire_timers();
            is_done = self.carry_out_cancellations();
        }
        self.meter.lap();
        is_done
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
        match member.pick(scheduler, &self.meter) {
            // If the policy panics during a migration, the teardown must find this task.
            Pick::Run(task) => self.in_hand.set(Some(task)),
            Pick::Root => {}
            other => return other,
        }
        if let Some(time) = member.balance(scheduler, &self.meter) {
            self.attend_by(time);
        }
        self.refresh(scheduler);
        self.in_hand.take().map_or(Pick::Root, Pick::Run)
    }

    /// Call it just before a poll.
    #[inline(always)]
    pub(crate) fn begin_poll(&self) {
        self.seat.began.set(self.meter.last().into());
    }

    /// Tells the monitor when to stop the current poll. Call it before code that can be preempted.
    #[inline]
    pub(crate) fn set_slice(&self) {
        let until_rival =
            self.scheduler.borrow().time_until_rival().max(self.stop_cost.get().shortest_turn());
        // Nobody may be left to read the sockets while a guest polls, so no message may come.
        let longest = if self.role.get() == Role::Guest { SLOW_TICK } else { LONGEST_SLICE };
        let until_due = self.attend_at.get() - self.meter.now();
        let slice = until_rival.min(longest).min(until_due);
        self.seat.slice.set(slice);
        self.seat.cpu_before.set(self.meter.most_cpu());
        self.seat.look_if_long(self.seat.began.get() + slice.max(BEAT).min(until_due));
    }

    /// Step 3, for a task that was spawned at the location with the id `site`. If the scheduler names
    /// the next task at once, that is given.
    #[inline(always)]
    pub(crate) fn end_poll(&self, outcome: Outcome, site: u32, checkpoints: u32) -> Option<Task> {
        let lap = self.meter.lap();
        match outcome {
            Outcome::Paused(key, task, why)
                if lap.wall < self.details_from.get() && !self.needs_attention() =>
            {
                let polled = self.polled(lap, checkpoints);
                match self.switch(key, ManuallyDrop::into_inner(task), why, polled) {
                    Ok(next) => return next,
                    Err(task) => self.charge_out_of_line(
                        Outcome::paused(key, task, why),
                        lap,
                        site,
                        checkpoints,
                    ),
                }
            }
            outcome => self.charge(outcome, lap, site, checkpoints),
        }
        None
    }

    /// Step 3, for the `block_on` future.
    pub(crate) fn end_root_poll(&self) {
        self.charge_out_of_line(Outcome::Root, self.meter.lap(), 0, 0);
    }

    #[inline(always)]
    fn charge(&self, outcome: Outcome, mut lap: Lap, site: u32, checkpoints: u32) {
        let is_root = matches!(outcome, Outcome::Root);
        let mut released = Released::default();
        let mut scheduler = self.scheduler.borrow_mut();
        let details = (lap.wall >= self.details_from.get()).then(|| {
            lap = self.without_loans(lap);
            self.details(&mut scheduler, lap, checkpoints)
        });
        let overrun_class = details
            .as_ref()
            .filter(|details| details.is_overrun)
            .map(|_| scheduler.polled_job().map(|job| job.class));
        scheduler.charge(outcome, self.polled(lap, checkpoints), details.as_ref(), &mut released);
        drop(scheduler);
        self.release(&released);
        if let Some(class) = overrun_class {
            self.report_overrun(class, (!is_root).then_some(site), lap);
        }
    }

    /// Keeps further copies of `charge` out of the run loop.
    #[inline(never)]
    fn charge_out_of_line(&self, outcome: Outcome, lap: Lap, site: u32, checkpoints: u32) {
        self.charge(outcome, lap, site, checkpoints);
    }

    /// `charge` and `pick` in one, if the scheduler allows. Otherwise it gives the task back.
    #[inline(always)]
    fn switch(
        &self,
        key: TaskKey,
        task: Task,
        why: Pause,
        poll: Polled,
    ) -> Result<Option<Task>, Task> {
        let mut scheduler = self.scheduler.borrow_mut();
        match scheduler.switch(key, task, why, poll)? {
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
    fn polled(&self, lap: Lap, checkpoints: u32) -> Polled {
        Polled { time: lap.charged, checkpoints, ended_at: self.meter.now() }
    }

    /// A poll is neither charged nor blamed for the time in which a stopped one ran in its place.
    fn without_loans(&self, lap: Lap) -> Lap {
        let total = self.seat.lent.get();
        let waited = (total - self.lent_seen.replace(total)).min(lap.wall - lap.cpu());
        let blocked = lap.blocked - waited;
        Lap { wall: lap.wall - waited, charged: lap.cpu() + blocked, blocked }
    }

    fn details(&self, scheduler: &mut Scheduler, lap: Lap, checkpoints: u32) -> PollDetails {
        if self.is_recording {
            scheduler.note_poll(lap.cpu(), checkpoints);
            scheduler.note_wait(lap.blocked, self.meter.now());
        }
        let add_usage = |member: &RefCell<Member>| {
            member.borrow_mut().add_usage(scheduler, lap.charged, self.meter.now())
        };
        PollDetails {
            wall: lap.wall,
            blocked: lap.blocked,
            is_overrun: self.role.get() == Role::Home && self.watchdog.is_overrun(lap),
            used_elsewhere: self.member.as_deref().and_then(add_usage),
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
        self.uncounted_jobs.update(|jobs| jobs + 1);
        if let Some(member) = &self.member {
            member.borrow_mut().job_ended();
        }
        let _permits = self.permits.borrow_mut().remove(job);
        if let Some(account) = &released.account {
            account.release_permits();
        }
    }

    #[inline]
    fn set_budget(&self, budget: Nanos) {
        self.seat.budget.set(budget.min(self.attend_at.get() - self.meter.now()));
    }

    #[inline]
    fn limit_budget(&self, budget: Nanos) {
        self.seat.budget.set(self.seat.budget.get().min(budget));
    }

    fn handle(&self, message: Message) {
        match message {
            Message::Spawn(NewTask { task, membership: Some(of), site, at, .. }) => {
                self.spawn_member(task, of, site, at)
            }
            Message::Spawn(NewTask { task, job, site, at, .. }) => {
                self.spawn_here(task, &job, site, Some(at))
            }
            Message::Wake { task, at } => self.schedule(task, || self.meter.time_of(at)),
            Message::WakeAll => self.wake_jobs(),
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
            Message::FreeSlot(key) => self.free_slot((self.index, key), None),
            Message::LongClass(name) => {
                let class = self.scheduler.borrow_mut().class_named(&name);
                self.short_classes.borrow_mut().bar(class);
            }
            Message::Notify => {}
            Message::Panic(payload) => {
                // The messages behind this one must not wait for another to come.
                self.inbox.nudge(Nudges::NONE);
                std::panic::resume_unwind(payload)
            }
        }
    }

    /// Returns `false` if the home thread must do the rest.
    fn carry_out_cancellations(&self) -> bool {
        if !self.scheduler.borrow().any_cancellation() {
            return true;
        }
        loop {
            let step = self.scheduler.borrow_mut().next_cancellation();
            match step {
                Some(Cancellation::Drop { task: Task::Stopped(poll), .. }) => {
                    poll.baton.is_cancelled.store(true, Relaxed);
                    self.scheduler.borrow_mut().wind_down(Task::Stopped(poll));
                }
                Some(Cancellation::Drop { task, .. })
                    if task.metadata().kind().needs_home() && self.role.get() != Role::Home =>
                {
                    self.update(|scheduler| scheduler.cancel_later(task));
                    return false;
                }
                Some(Cancellation::Drop { task: Task::Ready(task), is_hopeless }) => {
                    let key = task.metadata().state.key();
                    run(task, if is_hopeless { Order::Shed } else { Order::Cancel });
                    let released = self.scheduler.borrow_mut().cancelled(key, self.meter.now());
                    self.release(&released);
                }
                Some(Cancellation::Wake(waker)) => waker.wake(),
                Some(Cancellation::Placeholder(key)) => self.resolve(key),
                Some(Cancellation::Shed(account)) => self.shared.announce_cut_off(&account),
                None => break,
            }
        }
        for poll in &self.long_polls.borrow().blocked {
            if self.scheduler.borrow_mut().is_cut_off(poll.task.metadata().state.key()) {
                poll.baton.is_cancelled.store(true, Relaxed);
            }
        }
        // A task that was woken for a free slot may have been among them.
        self.wake_waiters();
        true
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

    /// Cuts the current poll short, if the scheduler's new state calls for it.
    #[inline(always)]
    fn refresh(&self, scheduler: &Scheduler) {
        if scheduler.is_polling_job() {
            self.limit_budget(scheduler.job_budget());
        }
        if scheduler.any_cancellation() {
            self.attend_by(Nanos::ZERO);
        }
    }

    /// Has the loop attend no later than `time`, even in the middle of a turn.
    fn attend_by(&self, time: Nanos) {
        self.attend_at.set(self.attend_at.get().min(time));
        self.limit_budget(time - self.meter.now());
    }

    /// Runs `body`, which may call the policy. If it panics, the run loop does so later.
    #[inline]
    fn defer_panic(&self, body: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(body)) {
            self.shared.inboxes.tell(self.index, Message::Panic(payload));
        }
    }

    // Polls that lose the core.

    /// Whether [`admit`](Self::admit) must be asked before a poll that can be preempted.
    #[inline]
    pub(crate) fn is_crowded(&self) -> bool {
        self.long_polls.borrow().is_crowded()
    }

    /// Returns whether the cap lets the poll of `task` begin. Otherwise the task will be woken.
    pub(crate) fn admit(&self, task: TaskRef) -> bool {
        let (group, order) = self.polled_group(task.metadata().site());
        let is_admitted = self.cap().admit(group, order, task);
        if is_admitted {
            // This poll may be short, and then frees no slot.
            self.wake_waiters();
        } else {
            self.scheduler.borrow_mut().hold_up(HoldUp::Permit);
        }
        is_admitted
    }

    fn cap(&self) -> RefMut<'_, LongPolls> {
        let mut long_polls = self.long_polls.borrow_mut();
        long_polls.note_stopped(self.shared.any_stopped(), self.meter.now());
        long_polls
    }

    /// Whether the poll that is about to begin, of a task from `site`, may make a blocking call. If so, the
    /// monitor looks soon, for the sake of any job that waits.
    #[inline]
    pub(crate) fn makes_calls(&self, site: u32) -> bool {
        let callers = self.callers.borrow();
        let makes_calls = !callers.is_empty()
            && callers.contains(self.polled_group(site).0.kind, self.meter.now());
        if makes_calls && self.scheduler.borrow().runnable() > 1 {
            self.seat.look_if_long(self.seat.began.get() + LEAST_REST);
        }
        makes_calls
    }

    /// Remembers if the monitor has seen the running poll, of a task from `site`, in a blocking call.
    #[inline]
    pub(crate) fn note_calls(&self, baton: &Baton, site: u32) {
        if baton.was_in_call.load(Relaxed) {
            baton.was_in_call.store(false, Relaxed);
            self.callers.borrow_mut().add(self.polled_group(site).0.kind, self.meter.now());
        }
    }

    #[inline(never)]
    fn polled_group(&self, site: u32) -> (Group, u64) {
        let job = self.scheduler.borrow_mut().calling_job().expect("only jobs are preempted");
        let kind = (job.class, site);
        (Group { kind, job: job.is_parallel.then_some(job.order) }, job.order)
    }

    /// Wakes the tasks for which the cap has room. Returns whether there were any.
    fn wake_waiters(&self) -> bool {
        if !self.long_polls.borrow().any_waiter() {
            return false;
        }
        let due = self.cap().take_due();
        due.iter().for_each(|task| task.waker().wake_by_ref());
        !due.is_empty()
    }

    /// Frees a slot of any core. If its poll has ended, `cpu` is its length.
    fn free_slot(&self, (core, key): (usize, usize), cpu: Option<Nanos>) {
        if core != self.index {
            return self.shared.inboxes.tell(core, Message::FreeSlot(key));
        }
        self.long_polls.borrow_mut().free(key, cpu);
        self.wake_waiters();
    }

    /// Notes that the core has gone to a spare thread, whose sleep and wake have taken `cpu`.
    pub(crate) fn note_hand_over(&self, cpu: Nanos) {
        self.stop_cost.set(self.stop_cost.get().add(cpu, self.seat.lock_wait.get()));
    }

    /// Charges the poll of `task`, whose thread has just lost the core, and files it for later.
    pub(crate) fn stop_poll(&self, task: TaskRef, baton: &'static Baton) {
        let (cpu_time, is_guest) =
            (baton.thread.cpu_time().map(Nanos::from), self.role.get() == Role::Guest);
        let lap = self.meter.lap_of_other_thread(cpu_time);
        let (key, site, state) =
            (task.metadata().state.key(), task.metadata().site(), baton.state());
        let (group, _) = self.polled_group(site);
        self.note_calls(baton, site);
        let mut poll = self.resumed.take().unwrap_or_else(|| StoppedPoll::new(task, baton));
        // A guest is not audited, so most of its lap may have been spent off the CPU.
        poll.cpu += if is_guest { lap.cpu().min(BEAT) } else { lap.cpu() };
        poll.charged_to = cpu_time;
        self.defer_panic(|| self.scheduler.borrow_mut().handed_over(self.stop_cost.get().mean()));
        let foreign_slot = poll.slot.take_if(|&mut (core, _)| core != self.index);
        let slot = self.long_polls.borrow_mut().count(
            poll.slot.map(|(_, key)| key),
            group,
            poll.cpu,
            state,
            self.meter.now(),
        );
        poll.slot = Some((self.index, slot));
        self.note_long_poll(poll.cpu, poll.blocked);
        if is_guest {
            self.shared.guests.get().inspect(|guests| guests.overran(self.index));
        }
        let outcome = if matches!(state, State::Blocked | State::Waiting) {
            poll.call =
                Some(Call { began: self.meter.now() - (lap.wall - lap.cpu()), ended: Nanos::MAX });
            self.long_polls.borrow_mut().blocked.push(poll);
            self.scheduler.borrow_mut().hold_up(HoldUp::Call);
            Outcome::Blocked
        } else {
            Outcome::paused(key, Task::Stopped(poll), Pause::Checkpoint)
        };
        self.charge_out_of_line(outcome, lap, site, 0);
        if let Some(slot) = foreign_slot {
            self.free_slot(slot, None);
        }
        self.wake_waiters();
    }

    fn wake_unblocked(&self) {
        let next = || self.long_polls.borrow_mut().pop_unblocked(self.index);
        while let Some(mut poll) = next() {
            let now = self.meter.time_of(self.meter.clock().read());
            poll.call.iter_mut().for_each(|call| call.ended = now);
            self.defer_panic(|| self.schedule(Task::Stopped(poll), || now));
        }
    }

    /// Makes `poll`, which was just picked, the running one. The caller then resumes its thread.
    pub(crate) fn resume_poll(&self, mut poll: Box<StoppedPoll>) {
        let cpu_time = poll.baton.thread.cpu_time().map(Nanos::from);
        let unseen = cpu_time.zip(poll.charged_to).map_or(Nanos::ZERO, |(now, then)| now - then);
        let blocked = poll.call.take().map_or(Nanos::ZERO, |call| call.ended - call.began - unseen);
        poll.cpu += unseen;
        poll.blocked += blocked;
        let key = poll.task.metadata().state.key();
        poll.baton.samples.set_waiting(false);
        self.resumed.replace(Some(poll));
        self.defer_panic(|| self.update(|scheduler| scheduler.resume(key, unseen, blocked)));
        self.set_role(Role::Helper);
        self.meter.restart(Counts::of_other_thread(cpu_time));
        self.begin_poll();
        self.seat.resumed_at.set(self.seat.began.get());
        self.set_slice();
    }

    /// Learns from a poll that could be preempted. Call it as the task's own code returns, since waking
    /// whoever awaits the task can cost more than a short poll does.
    #[inline(always)]
    pub(crate) fn note_poll_end(&self, baton: &Baton) {
        if baton.has_spun.load(Relaxed) {
            baton.has_spun.store(false, Relaxed);
            self.long_polls.borrow_mut().note_spin(self.meter.now());
        }
        if self.resumed.borrow().is_some() {
            self.end_long_poll(self.meter.peek());
        } else if self.short_classes.borrow().is_in_use() {
            self.note_short_poll(self.meter.peek());
        }
    }

    #[inline(never)]
    fn end_long_poll(&self, lap: Lap) {
        let Some(poll) = self.resumed.take() else { return };
        let cpu = poll.cpu + lap.cpu();
        self.note_long_poll(cpu, poll.blocked + lap.blocked);
        if let Some(slot) = poll.slot {
            self.free_slot(slot, Some(cpu));
        }
    }

    #[inline(never)]
    fn note_short_poll(&self, lap: Lap) {
        if lap.charged >= short_classes::LONG_POLL && self.role.get() != Role::Guest {
            return self.note_long_poll(lap.cpu(), lap.blocked);
        }
        if let Some(job) = self.scheduler.borrow_mut().polled_job() {
            self.short_classes.borrow_mut().note_poll(job.class, lap.charged);
        }
    }

    fn note_long_poll(&self, cpu: Nanos, blocked: Nanos) {
        let (mut scheduler, mut classes) =
            (self.scheduler.borrow_mut(), self.short_classes.borrow_mut());
        if self.is_recording {
            scheduler.note_poll(cpu, 0);
        }
        let Some(job) = scheduler.polled_job().filter(|_| classes.is_in_use()) else { return };
        classes.note_poll(job.class, cpu + blocked);
        if cpu + blocked >= short_classes::LONG_POLL && classes.bar(job.class) {
            let name = scheduler.class_name(job.class);
            self.shared.inboxes.tell_all(|| Message::LongClass(name.into()));
        }
    }

    /// Why the job of the running poll has been cut off, if it has.
    pub(crate) fn why_cut_off(&self) -> Option<CutOff> {
        self.scheduler.borrow_mut().why_cut_off()
    }

    // Idling.

    /// Prepares for a sleep, after a [`Next::Idle`]. Gives its longest length, or `Err` if there is work
    /// after all. Otherwise `end_sleep` must follow.
    #[cold]
    pub(crate) fn begin_sleep(&self) -> Result<(Option<Duration>, Counts), ()> {
        if self.needs_attention() {
            return Err(());
        }
        if self.uncounted_jobs.get() > 0 && self.meter.now() >= self.count_at.get() {
            self.count_at.set(self.meter.now() + COUNT_EVERY);
            self.shared.sight.count(self.uncounted_jobs.take(), self.meter.now());
        }
        if let Some(member) = &self.member {
            let mut is_idle = false;
            self.update(|scheduler| {
                is_idle = member.borrow_mut().begin_idle(scheduler, &self.meter)
            });
            is_idle.then_some(()).ok_or(())?;
        }
        let (clock, counts) = (self.meter.clock(), self.meter.read_counts());
        let timeout = self.first_deadline().map(|at| at.saturating_duration_since(clock.instant()));
        if let (Clock::Manual(clock), Some(left)) = (clock, timeout) {
            clock.idle(left);
            return Ok((Some(Duration::ZERO), counts));
        }
        // Nobody says when the polls of other cores stop holding up those at the cap.
        let look_again = self.long_polls.borrow().must_look_again().then_some(SLOW_TICK.into());
        Ok((timeout.into_iter().chain(look_again).min(), counts))
    }

    pub(crate) fn end_sleep(&self, role: Role, counts: Counts) {
        self.set_role(role);
        self.meter.skip_sleep(counts);
        if let Some(member) = &self.member {
            member.borrow_mut().end_idle();
        }
        // The fast clock may lag the timers' own, or stop while the machine is suspended.
        self.first_deadline().inspect(|&deadline| self.attend_at_deadline(deadline));
    }

    /// Whether the job that was just picked is new, and of a class that has always been short.
    pub(crate) fn suits_guest(&self, is_any_class_short: bool) -> bool {
        self.limit_budget(LONG_POLL);
        self.scheduler.borrow_mut().polled_job().is_some_and(|job| {
            job.age == Nanos::ZERO
                && (self.short_classes.borrow_mut().is_short(job.class) || is_any_class_short)
        })
    }

    /// Whether anything is ready, for a guest that is about to leave.
    pub(crate) fn has_work(&self) -> bool {
        self.needs_attention() || !self.scheduler.borrow().is_idle()
    }

    // Calls from tasks.

    /// Takes a new task that is `Send`.
    ///
    /// `job` is lent, and is moved only in a pool, since copying it would be felt on each spawn.
    #[inline(always)]
    pub(crate) fn spawn(&self, task: Task, job: &mut JobSpec, site: Site) {
        match &self.shared.pool {
            Some(pool) if self.intake.get() == Intake::Open => {
                self.spawn_in_pool(pool, task, job, site)
            }
            _ => self.spawn_here(task, job, site, None),
        }
    }

    #[inline(never)]
    fn spawn_in_pool(&self, pool: &Pool, task: Task, job: &mut JobSpec, site: Site) {
        let job = std::mem::take(job);
        if job.is_service {
            return match pool.core_for_service() {
                core if core == self.index => self.spawn_here(task, &job, site, None),
                core => self.shared.spawn_on(core, task, job, site),
            };
        }
        let entry = pool.new_entry(NewTask::of_new_job(task, job, site, self.meter.clock().read()));
        if let Some(key) = pool.place(entry, Some(self.index)) {
            self.update_pool(|member, scheduler| member.adopt(scheduler, &self.meter, key));
        }
    }

    /// Takes a new task that stays on this core. `at` is when it was spawned, and `None` means now.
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
        let mut refused = Ok(());
        self.update(|scheduler| refused = scheduler.spawn_child(task, site));
        if let Err(task) = refused {
            self.spawn_here(task, &JobSpec::default(), site, None);
        }
    }

    /// Takes a new task of a parallel job. In a pool it waits here, where an idle core can take it.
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

    /// Lets the other cores of a pool take a task of a parallel job.
    #[inline(never)]
    fn offer(&self, scheduler: &mut Scheduler, key: TaskKey) {
        let Some(member) = &self.member else { return };
        let member = &mut *member.borrow_mut();
        member.offer(scheduler, &self.meter, key);
        // Otherwise a pick comes next, which may well be of this task.
        if scheduler.is_polling_job() {
            member.notify_idle_core();
        }
    }

    fn wake_jobs(&self) {
        let wakers = self.scheduler.borrow().job_wakers();
        wakers.into_iter().for_each(Waker::wake);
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
        let in_poll = self.meter.peek().charged;
        self.update(|scheduler| scheduler.resize_polled_job(in_poll + remaining));
    }

    /// If the polled job may have other tasks, takes `permits` and holds them until its last task ends.
    #[inline]
    pub(crate) fn hold_permits_for_children(&self, permits: &mut Permits) {
        self.permits.borrow_mut().take_over(&mut self.scheduler.borrow_mut(), permits);
    }

    /// Lends the polled job's permits, if its first task has handed them over. `body` must not drop one.
    pub(crate) fn with_permits<R>(
        &self,
        body: impl FnOnce(&mut Permits) -> Option<R>,
    ) -> Option<R> {
        self.permits.borrow_mut().with_polled(&mut self.scheduler.borrow_mut(), body)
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

    /// Gives the jobs that have not started to the other cores. Call it as `block_on` returns.
    pub(crate) fn hand_over_unstarted(&self) {
        let (Some(pool), Some(member)) = (&self.shared.pool, &self.member) else { return };
        let entries = member.borrow_mut().take_unstarted();
        entries.into_iter().for_each(|entry| _ = pool.place(entry, None));
        self.update_pool(|member, scheduler| {
            member.resolve_all(scheduler);
            member.notify_idle_core();
        });
    }

    /// Cancels and logs this core's jobs. It misses a task whose wake is still on its way from
    /// another thread, so the caller repeats it. If that `gives_up`, the polls that still run are logged too.
    pub(crate) fn cancel_jobs(&self, gives_up: bool) {
        // Only a task that is ready, and not in the steal queue, can be marked as aborted.
        self.wake_jobs();
        self.update_pool(Member::resolve_all);
        let cancel = |poll: &StoppedPoll| {
            poll.baton.is_cancelled.store(true, Relaxed);
            (poll.task.metadata().state.key(), poll.task.metadata().site())
        };
        let blocked = self.long_polls.borrow().blocked.iter().map(|poll| cancel(poll)).collect();
        let log = |job: JobReport<'_>| self.shared.cancel_log.record(self.index, &job, false);
        self.update(|scheduler| scheduler.abort_ready_jobs(blocked, gives_up, log));
        self.intake.set(Intake::ServicesOnly);
        self.carry_out_cancellations();
        self.intake.set(Intake::Open);
    }

    /// Drops every future. It does not call the policy, which may have panicked.
    pub(crate) fn tear_down(&self) {
        self.shared.admission.close();
        self.intake.set(Intake::Closed);
        let close =
            |member: &RefCell<Member>| member.borrow_mut().close(&mut self.scheduler.borrow_mut());
        let unscheduled = self.member.as_deref().map(close).unwrap_or_default();
        let mut long_polls = self.long_polls.replace(LongPolls::new(1));
        let blocked = long_polls.blocked.drain(..).map(Task::Stopped);
        let in_hand = blocked.chain(self.in_hand.take()).collect();
        Teardown::run(&self.shared, self.index, &self.scheduler, unscheduled, in_hand);
        drop((self.timers.take(), self.permits.take()));
    }
}
