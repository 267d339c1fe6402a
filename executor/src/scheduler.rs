//! Decides which task a core polls next.
//!
//! The policy sees only jobs. This module maps tasks to jobs, and adds what every policy needs:
//! prompt services, prompt aborts, and safety from spinning. It is plain single-threaded logic: it
//! reads no clock, takes no lock and polls nothing. A core drives it in a cycle:
//!
//! 1. It reports what has happened, with `spawn`, `wake` and `abort`.
//! 2. It carries out each `next_cancellation`, and reports it with `cancelled`.
//! 3. It calls `pick`, and polls the task that it is given.
//! 4. It calls `charge` with the outcome of that poll.
//!
//! In a pool, a job that has not started is in a steal queue, where any core can take it. The
//! policy ranks a *placeholder*, a job with no task, which is filled when the policy picks it. A new
//! or woken task of a parallel job waits there too, with a placeholder among its job's ready tasks.

mod cancellations;
mod classes;
mod event;
mod job_time;
mod migration;
mod orders;
mod parts;
mod poll;
mod record;
mod run_queue;
mod services;
mod sites;
mod stopwatch;
mod table;
#[cfg(all(test, not(quantime_loom)))]
mod tests;
mod throttle;
mod trace;
mod turns;

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use quantime_policies::{ClassId, JobId, Nanos, Policy};

pub(crate) use self::cancellations::Cancellation;
use self::cancellations::Cancellations;
use self::classes::Classes;
pub(crate) use self::event::{Event, Listener, TracedJob, TurnEnd};
pub(crate) use self::migration::MigratingJob;
use self::parts::{Departure, Parts};
pub(crate) use self::poll::{Outcome, Pause, Pick, PollDetails, Polled, Released};
pub(crate) use self::record::HoldUp;
use self::record::{JobRecord, Phase, Pooled};
use self::services::Services;
use self::sites::Sites;
use self::table::{ChildKind, Table};
use self::trace::Tracer;
use self::turns::{LONGEST_POLL, Turns};
use crate::account::{Account, CutOff, Membership, Times};
use crate::class_names::Declared;
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::{Task, TaskKey};

/// The slots that one search for a job to migrate looks at, which takes about a microsecond.
const SLOTS_SEARCHED: usize = 512;

pub(crate) struct Scheduler {
    /// The index of its core, which it records in each task.
    core: usize,
    table: Table,
    turns: Turns,
    parts: Parts,
    services: Services,
    cancellations: Cancellations,
    /// The job of the poll that is running, if that has been cut off, and so runs among the services.
    winding_down: Option<JobId>,
    classes: Classes,
    sites: Sites,
    listener: Option<Listener>,
    /// When each job arrived, by id. It is kept only for the listener.
    arrivals: Vec<Nanos>,
    /// It is set once the flight recorder is on.
    tracer: Option<Tracer>,
    /// The slot at which the last search for a job to migrate stopped.
    search_from: usize,
}

/// The job that is being polled, as it was at the start of the poll.
pub(crate) struct PolledJob {
    pub(crate) id: JobId,
    pub(crate) class: ClassId,
    pub(crate) has_children: bool,
    pub(crate) is_parallel: bool,
    pub(crate) order: u64,
    pub(crate) age: Nanos,
}

/// A job that is being cut off, for a shutdown's report.
pub(crate) struct JobReport<'a> {
    pub(crate) order: u64,
    pub(crate) class: &'a str,
    pub(crate) site: Site,
    pub(crate) cpu: Nanos,
    /// Whether this is a second report, which says that the job is still in the middle of a poll.
    pub(crate) is_running: bool,
}

/// A ready task of a parallel job that has left the table for a steal queue.
pub(crate) struct OfferedTask {
    pub(crate) task: Task,
    pub(crate) site: Site,
    pub(crate) membership: Membership,
    pub(crate) placeholder: TaskKey,
}

/// Every task of a scheduler that has been dismantled.
pub(crate) struct Dismantled {
    /// A waker for each unfinished task.
    pub(crate) wakers: Vec<Waker>,
    /// The runnables of those that were ready.
    pub(crate) ready: Vec<Task>,
    /// How many jobs they make up.
    pub(crate) jobs: usize,
}

impl Scheduler {
    pub(crate) fn new(
        (core, cores): (usize, usize),
        policy: Box<dyn Policy>,
        declared: Declared,
        listener: Option<Listener>,
    ) -> Self {
        Self {
            core,
            table: Table::new(if cores > 1 { orders::STEP } else { 1 }),
            turns: Turns::new(policy),
            parts: Parts::new(core, cores),
            services: Services::default(),
            cancellations: Cancellations::default(),
            winding_down: None,
            classes: Classes::new(declared),
            sites: Sites::default(),
            listener,
            arrivals: Vec::new(),
            tracer: None,
            search_from: 0,
        }
    }

    // What has happened.

    /// Starts a `block_on`, whose future goes first.
    pub(crate) fn start_root(&mut self) {
        self.turns.stop_polling();
        self.services.start_root();
    }

    pub(crate) fn wake_root(&mut self) {
        self.services.push_root();
    }

    /// Takes a new job or service, which was spawned `at` that time.
    #[inline(always)]
    pub(crate) fn spawn(&mut self, task: Task, job: &JobSpec, site: Site, at: Nanos) {
        if job.is_service {
            let key = self.table.insert_service(task.waker());
            if let Some(task) = self.bind(task, key, site) {
                self.services.push(task);
            }
        } else {
            let id = self.insert_job(Some(task.waker()), job, at);
            if self.parts.is_pooled() && !task.metadata().is_local() {
                self.join_pool(id, Pooled::new(site, at));
            }
            self.start_job(id, task, site, at);
        }
    }

    /// Adds a task to the job that is being polled. If none is, it gives the task back.
    pub(crate) fn spawn_child(&mut self, task: Task, site: Site) -> Result<(), Task> {
        let Some(job) = self.calling_id() else { return Err(task) };
        let key = self.table.insert_child(Some(task.waker()), job, ChildKind::Local);
        match self.bind(task, key, site) {
            Some(task) if self.winding_down.is_some() => self.cancellations.push(task),
            Some(task) => _ = self.table.push_ready(job, key, task),
            None => {}
        }
        Ok(())
    }

    /// Takes a task that was woken. `at` gives the time of the wake, if that is needed. If
    /// another core may take the task, it gives its key, for `offer`.
    #[inline]
    pub(crate) fn wake(&mut self, task: Task, at: impl FnOnce() -> Nanos) -> Option<TaskKey> {
        let (key, is_aborted) = task.metadata().state.load();
        if (is_aborted && !task.is_stopped()) || self.table.why_cut_off(key).is_some() {
            self.cancellations.push(task);
        } else if let Some(job) = self.table.job_of(key) {
            self.turns.wake(&mut self.table, job, key, task, at);
            return (!self.parts.is_empty() && parts::is_movable(&mut self.table, job, key))
                .then_some(key);
        } else {
            self.services.push(task);
        }
        None
    }

    /// Notes an abort. It takes effect after the current poll, which may be of that very task.
    pub(crate) fn abort(&mut self, key: TaskKey) {
        self.cancellations.abort(key);
    }

    #[inline(always)]
    fn insert_job(&mut self, waker: Option<Waker>, job: &JobSpec, at: Nanos) -> JobId {
        let class = self.class_of(job);
        let id = self.table.insert_job(waker, class, job, at);
        if let Some(listener) = &mut self.listener {
            if self.arrivals.len() <= id.index() {
                self.arrivals.resize(id.index() + 1, Nanos::ZERO);
            }
            self.arrivals[id.index()] = at;
            listener(Event::Arrived { class, name: self.classes.name(class) });
        }
        id
    }

    #[inline(always)]
    fn class_of(&mut self, job: &JobSpec) -> ClassId {
        job.class.as_ref().map_or(ClassId::DEFAULT, |name| self.classes.id(name.as_str()))
    }

    /// Tells a task where it now is. If it has been aborted, it goes to the cancel queue.
    #[inline(always)]
    fn bind(&mut self, task: Task, key: TaskKey, site: Site) -> Option<Task> {
        task.metadata().set_home(self.core, self.sites.id(site));
        if task.metadata().state.set_key(key) && !task.is_stopped() {
            self.cancellations.push(task);
            return None;
        }
        Some(task)
    }

    /// Gives a new job its first task, its *lead*, and tells the policy unless that task was aborted.
    #[inline(always)]
    fn start_job(&mut self, id: JobId, task: Task, site: Site, at: Nanos) {
        let key = TaskKey::lead_of(id);
        if let Some(task) = self.bind(task, key, site) {
            self.table.push_ready(id, key, task);
            self.announce(id, site, at);
        }
    }

    /// Tells the policy of a job that is new to it.
    #[inline(always)]
    fn announce(&mut self, id: JobId, site: Site, at: Nanos) {
        self.classes.announce(self.turns.policy());
        self.turns.arrive(&mut self.table, id, site, at);
    }

    // Picking and charging.

    /// Says what to do next. A [`Pick::Run`] or [`Pick::Root`] must be followed by a `charge`.
    #[inline(always)]
    pub(crate) fn pick(&mut self, now: Nanos) -> Pick {
        self.turns.set_now(now);
        if self.services.any_ready() {
            let job_time = (self.turns.runnable() > 0).then(|| self.turns.job_time());
            if let Some(service) = self.services.pick(job_time) {
                return service;
            }
        }
        let pick = self.turns.pick(&mut self.table);
        if matches!(pick, Pick::Shed) {
            self.cancel_shed_jobs();
        }
        pick
    }

    /// How long the poll that was picked may run in all, before its checkpoints pause it.
    #[inline(always)]
    pub(crate) fn budget(&self) -> Nanos {
        if self.services.is_polling() { services::SLICE } else { self.job_budget() }
    }

    /// The `budget`, when the poll is known to be a job's.
    #[inline(always)]
    pub(crate) fn job_budget(&self) -> Nanos {
        self.turns.budget(self.services.due_at())
    }

    /// How long the poll that was picked may run before anything else on this core is due.
    #[inline]
    pub(crate) fn time_until_rival(&self) -> Nanos {
        match self.services.is_polling() {
            true => services::SLICE,
            false if self.runnable() < 2 && !self.services.any_ready() => Nanos::MAX,
            false => self.turns.time_left(self.services.due_at()),
        }
    }

    /// Charges a poll, and files its task according to the `outcome`.
    ///
    /// It fills in `released`, since returning that would cost each job a copy through memory.
    #[inline(always)]
    pub(crate) fn charge(
        &mut self,
        outcome: Outcome,
        poll: Polled,
        details: Option<&PollDetails>,
        released: &mut Released,
    ) {
        let Polled { time, checkpoints, ended_at } = poll;
        let job = self.turns.polled_job();
        self.turns.set_now(ended_at);

        // Store or remove the task before any call of the policy, so that the teardown finds the
        // table right after a panic.
        let mut pause = None;
        let mut has_ended = false;
        match outcome {
            Outcome::Paused(key, task, why) => {
                let task = ManuallyDrop::into_inner(task);
                pause = Some(why);
                match job {
                    Some(job) => _ = self.table.push_ready(job, key, task),
                    None => self.services.push(task),
                }
            }
            Outcome::Finished(key) => {
                has_ended = true;
                released._waker = self.table.remove_task(key);
            }
            Outcome::Cancelled(key) => {
                has_ended = true;
                self.table.note_cancelled(key);
                released._waker = self.table.remove_task(key);
            }
            Outcome::Root => pause = self.services.root_is_queued().then_some(Pause::WokeItself),
            Outcome::Blocked => {}
        }

        if checkpoints > 0 && job.is_some() {
            self.turns.policy().progressed(checkpoints);
        }
        if let Some(details) = details {
            self.record_details(job, time, details);
            if self.tracer.is_some() {
                self.trace_poll(poll, details, pause, has_ended);
            }
        }
        match (job, pause) {
            (None, _) => {
                self.services.charge(time, pause.is_some(), self.turns.job_time());
                if let Some(job) = self.winding_down.take() {
                    self.table.job(job).record.age += time;
                    self.end_if_empty(job, released);
                }
            }
            (Some(_), Some(why)) => {
                if why == Pause::Yield {
                    self.services.close_gap();
                }
                self.turns.charge_paused(&mut self.table, why, time);
            }
            (Some(job), None) => {
                if self.turns.charge_stopped(&mut self.table, has_ended, time) {
                    self.remove_ended_job(job, released);
                }
            }
        }
    }

    /// `charge`, `pick` and `budget` in one, when a job gives up its turn and nothing else is due. Otherwise
    /// it gives the task back, for `charge`. `None` means that the poll was charged, and `pick` is next.
    #[inline(always)]
    pub(crate) fn switch(
        &mut self,
        key: TaskKey,
        task: Task,
        why: Pause,
        poll: Polled,
    ) -> Result<Option<(Pick, Nanos)>, Task> {
        if self.services.any_ready() {
            return Err(task);
        }
        self.turns.set_now(poll.ended_at);
        self.turns.switch(&mut self.table, key, task, why, poll)
    }

    #[inline(never)]
    fn record_details(&mut self, job: Option<JobId>, time: Nanos, details: &PollDetails) {
        let PollDetails { blocked, is_overrun, used_elsewhere, .. } = *details;
        let job = job.map(|job| self.table.job(job).state());
        if let Some(job) = &job {
            if blocked > Nanos::ZERO {
                self.table.extras_of(job.id).times.blocked += blocked;
            }
            if let Some((time, cores)) = used_elsewhere {
                self.turns.policy().used_elsewhere(job.class, time, cores);
            }
        }
        if let Some(listener) = &mut self.listener {
            listener(Event::Polled { job: job.as_ref(), cpu: time - blocked, blocked, is_overrun });
        }
    }

    /// Adds a `listener`, which hears of each poll that is charged with its details as `Traced`.
    pub(crate) fn trace(&mut self, mut listener: Listener, now: Nanos) {
        self.turns.set_now(now);
        let jobs = (0..self.table.capacity() as u32).map(JobId::new);
        self.arrivals = Vec::from_iter(jobs.map(|job| self.arrival_of(job).unwrap_or_default()));
        self.tracer = Some(Tracer::default());
        self.classes.all().for_each(|(class, name)| listener(Event::Joined { class, name }));
        self.listener = Some(match self.listener.take() {
            None => listener,
            Some(mut first) => Box::new(move |event| {
                first(event);
                listener(event);
            }),
        });
    }

    /// Has the tracer count the waits of a job that has come from another core from `now` on.
    fn trace_from(&mut self, id: JobId, now: Nanos) {
        if let Some(tracer) = &mut self.tracer {
            tracer.poll_ended(&self.table.job(id), now, Nanos::ZERO);
        }
    }

    /// When the job `id` first arrived. Without a listener, that may be an estimate.
    fn arrival_of(&mut self, id: JobId) -> Option<Nanos> {
        let (job, now) = (self.table.find_job(id)?, self.turns.now());
        let known = job
            .part()
            .map(|part| part.account.origin.arrival)
            .or(job.pooled().map(|pooled| pooled.arrival));
        let estimate = || now - job.times(now).waiting - job.cpu();
        Some(known.or(self.arrivals.get(id.index()).copied()).unwrap_or_else(estimate))
    }

    /// The polled job as of the `start` of its poll, if the flight recorder is on.
    pub(crate) fn traced_job(&mut self, start: Nanos) -> Option<TracedJob> {
        let id = self.turns.polled_job().filter(|_| self.tracer.is_some())?;
        let arrival = self.arrival_of(id)?;
        Some(self.tracer.as_ref()?.describe(&self.table.job(id), arrival, start))
    }

    /// Call it once the polled task is filed, and before its job is charged.
    #[inline(never)]
    fn trace_poll(
        &mut self,
        poll: Polled,
        details: &PollDetails,
        pause: Option<Pause>,
        has_ended: bool,
    ) {
        let (start, end) = (poll.ended_at - details.wall, poll.ended_at);
        let traced = self.traced_job(start);
        let (Some(tracer), Some(listener)) = (&mut self.tracer, &mut self.listener) else { return };
        let mut why = match (pause, has_ended) {
            (Some(why), _) if why.keeps_turn() => TurnEnd::Paused,
            (Some(_), _) => TurnEnd::Yielded,
            (None, true) => TurnEnd::Finished,
            (None, false) => TurnEnd::Blocked,
        };
        if let Some(id) = self.turns.polled_job() {
            let mut job = self.table.job(id);
            tracer.poll_ended(&job, end, poll.time - details.blocked);
            if why != TurnEnd::Yielded && job.has_ready() {
                why = self.turns.end_after(poll.time);
            } else if has_ended && job.has_tasks() {
                why = TurnEnd::Blocked;
            } else if has_ended && job.is_cancelled() {
                why = TurnEnd::Cancelled;
            }
        }
        listener(Event::Traced { job: traced, start, end, why });
    }

    /// Forgets a job that has no task left. The policy has heard of that, unless it is a part.
    #[inline(always)]
    fn remove_ended_job(&mut self, id: JobId, released: &mut Released) {
        released.job = Some(id);
        if !self.parts.is_empty() && self.table.job(id).part().is_some() {
            released.account = self.remove_part(id);
            return;
        }
        if let Some(listener) = &mut self.listener {
            let (job, now) = (self.table.job(id), self.turns.now());
            if job.cut_off().is_some() {
                listener(Event::Shed { class: job.record.class });
            }
            listener(job.ended(&job.last_state(), self.arrivals[id.index()], now));
        }
        self.table.remove_job(id);
    }

    /// Forgets a part that has no task left. Gives the job's account if the whole job has ended.
    #[inline(never)]
    fn remove_part(&mut self, id: JobId) -> Option<Arc<Account>> {
        let is_known = self.table.job(id).record.phase != Phase::New;
        let departure = self.parts.leave(&mut self.table, id, self.turns.now());
        self.table.extras_of(id).part = None;
        self.table.remove_job(id);
        if let Some(listener) = &mut self.listener {
            departure.report(listener, self.turns.now());
        }
        let Departure { state, ended } = departure;
        if is_known {
            self.turns.left(&mut self.table, &state);
        }
        ended
    }

    // Cancelling.

    #[inline]
    pub(crate) fn any_cancellation(&self) -> bool {
        !self.cancellations.is_empty()
    }

    /// The next step of any cancellation. Call it between the polls of jobs.
    pub(crate) fn next_cancellation(&mut self) -> Option<Cancellation> {
        self.cancellations.next(&mut self.table, &mut self.turns, &self.sites)
    }

    /// Forgets the task of a [`Cancellation::Drop`].
    pub(crate) fn cancelled(&mut self, key: TaskKey, now: Nanos) -> Released {
        self.turns.set_now(now);
        self.table.note_cancelled(key);
        let job = self.table.job_of(key);
        let mut released = Released { _waker: self.table.remove_task(key), ..Released::default() };
        if let Some(job) = job {
            self.end_if_empty(job, &mut released);
        }
        released
    }

    /// Ends a job that has no turn, if it has no task either.
    #[inline(never)]
    fn end_if_empty(&mut self, id: JobId, released: &mut Released) {
        let mut job = self.table.job(id);
        if !job.has_tasks() {
            if job.record.phase != Phase::New && job.part().is_none() {
                self.turns.policy().left(&job.last_state());
            }
            self.remove_ended_job(id, released);
        }
    }

    /// Takes back the task of a [`Cancellation::Drop`], which is not to be dropped here and now.
    pub(crate) fn cancel_later(&mut self, task: Task) {
        self.cancellations.push(task);
    }

    /// Takes back the stopped poll of a [`Cancellation::Drop`]. The policy is done with its job, so it
    /// runs to its end among the services, which also frees its locks soon.
    pub(crate) fn wind_down(&mut self, task: Task) {
        self.services.push(task);
    }

    pub(crate) fn is_cut_off(&mut self, key: TaskKey) -> bool {
        self.table.why_cut_off(key).is_some()
    }

    /// Why the job of the running poll has been cut off, if it has.
    pub(crate) fn why_cut_off(&mut self) -> Option<CutOff> {
        self.table.job(self.winding_down?).cut_off()
    }

    #[cold]
    fn cancel_shed_jobs(&mut self) {
        for job in self.turns.take_shed() {
            self.cancellations.shed(&mut self.table, job);
        }
    }

    /// Cancels this core's part of a parallel job that has been cut off. Call it between polls.
    pub(crate) fn cut_off(&mut self, account: &Arc<Account>) {
        let (Some(job), Some(why)) = (self.parts.find(account), account.why_cut_off()) else {
            return;
        };
        if self.table.job(job).cut_off().is_none() {
            self.turns.remove(&mut self.table, job, account.origin.site);
            self.cancellations.cut_off(&mut self.table, job, why);
        }
    }

    // The job that is being polled.

    #[inline]
    pub(crate) fn is_polling_job(&self) -> bool {
        self.turns.polled_job().is_some()
    }

    #[inline]
    fn calling_id(&self) -> Option<JobId> {
        self.turns.polled_job().or(self.winding_down)
    }

    #[inline]
    pub(crate) fn polled_job(&mut self) -> Option<PolledJob> {
        self.calling_job().filter(|_| self.is_polling_job())
    }

    /// The job of the running poll, whether or not it has a turn.
    #[inline]
    pub(crate) fn calling_job(&mut self) -> Option<PolledJob> {
        let mut job = self.table.job(self.calling_id()?);
        Some(PolledJob {
            id: job.id,
            class: job.record.class,
            is_parallel: job.part().is_some(),
            order: job.record.order,
            age: job.record.age,
            has_children: job.family().is_some(),
        })
    }

    /// The CPU time and the other times of the polled job, on all cores, at the start of its poll.
    pub(crate) fn polled_job_times(&mut self, start: Nanos) -> Option<(Nanos, Times)> {
        let job = self.table.job(self.calling_id()?);
        let elsewhere = job.part().map(|part| part.account.times()).unwrap_or_default();
        Some((job.cpu_in_all(), job.times(start) + elsewhere))
    }

    /// The account of the polled job, if that is parallel.
    pub(crate) fn polled_account(&mut self) -> Option<Arc<Account>> {
        let job = self.calling_id().filter(|_| !self.parts.is_empty())?;
        self.table.job(job).part().map(|part| Arc::clone(&part.account))
    }

    /// Makes the polled job parallel, which it must not be yet. `site` stands in for where it was
    /// spawned, if that is not known.
    pub(crate) fn open_account(&mut self, site: Site) -> Option<(JobId, Arc<Account>)> {
        let (id, used) = (self.calling_id()?, self.turns.used_in_poll_turn());
        let (arrival, job) = (self.arrival_of(id)?, self.table.job(id));
        let origin = (job.pooled().map_or(site, |pooled| pooled.site), arrival);
        let class = self.classes.name(job.record.class);
        let account = self.parts.open_account(&mut self.table, id, class, origin, used);
        self.why_cut_off().map(|why| account.cut_off(why));
        Some((id, account))
    }

    /// Says that the polled job expects to need `more`, counted from the start of the poll.
    pub(crate) fn resize_polled_job(&mut self, more: Nanos) {
        let Some(job) = self.turns.polled_job() else { return };
        let size = self.table.job(job).record.age + more;
        let extras = self.table.extras_of(job);
        extras.size = Some(size);
        if let Some(part) = &extras.part {
            part.account.set_size(size);
        }
        self.turns.size_changed();
    }

    /// Says why the polled job blocks, if it now does.
    pub(crate) fn hold_up(&mut self, why: HoldUp) {
        if let Some(job) = self.turns.polled_job() {
            self.table.extras_of(job).hold_up = Some(why);
        }
    }

    /// Notes that the stopped poll of the task `key`, which was just picked, goes on. Since its last
    /// slice it has used `unseen` CPU time and been `blocked`.
    pub(crate) fn resume(&mut self, key: TaskKey, unseen: Nanos, blocked: Nanos) {
        let Some(job) = self.turns.polled_job() else {
            self.winding_down = self.table.job_of(key);
            return;
        };
        self.table.extras_of(job).times.blocked_off_core += blocked;
        if let Some(listener) = &mut self.listener {
            listener(Event::Blocked { class: self.table.job(job).record.class, time: blocked });
        }
        self.record_details(Some(job), unseen, &PollDetails::default());
        self.turns.charge_unseen(&mut self.table, unseen);
    }

    /// Tells the policy that the polled job's poll has lost the core, at this `cost`.
    pub(crate) fn handed_over(&mut self, cost: Nanos) {
        if self.is_polling_job() {
            self.turns.policy().handed_over(cost);
        }
    }

    /// Notes a poll of the polled job that has used `cpu` so far, and passed that many `checkpoints`.
    pub(crate) fn note_poll(&mut self, cpu: Nanos, checkpoints: u32) {
        let Some(job) = self.turns.polled_job() else { return };
        // Checkpoints are not timed. Their mean gap is a lower bound on the longest, and so is the
        // time after `LONGEST_POLL`, when any of them would have ended the poll.
        let mean_gap = Nanos::new(cpu.get() / (u64::from(checkpoints) + 1));
        let longest = &mut self.table.extras_of(job).times.longest_poll;
        *longest = mean_gap.max(cpu - LONGEST_POLL).max(*longest);
    }

    /// Notes any wait before the poll that ends `now`, and that spent `blocked` in calls. It is not charged yet.
    pub(crate) fn note_wait(&mut self, blocked: Nanos, now: Nanos) {
        let Some(id) = self.turns.polled_job() else { return };
        let (arrival, job) = (self.arrival_of(id).unwrap_or_default(), self.table.job(id));
        let (times, cpu) = (job.times(now), job.cpu_in_all());
        let active = times.waiting + job.cpu() - times.in_calls() - blocked;
        let extras = self.table.extras_of(id);
        let recorded = extras.recorded.get_or_insert_default();
        let poll = (now - (active - std::mem::replace(&mut recorded.active, active)), now);
        match &extras.part {
            Some(part) => part.account.waits.lock().note_poll(arrival, poll, cpu),
            None => recorded.waits.note_poll(arrival, poll, cpu),
        }
    }

    /// Keeps the polled job on this core for the rest of its life.
    pub(crate) fn pin_polled_job(&mut self) {
        let extras = self.turns.polled_job().and_then(|job| self.table.job(job).extras);
        if let Some(pooled) = extras.and_then(|extras| extras.pooled.as_mut()) {
            pooled.may_move = false;
        }
    }

    // Jobs that come from, or go to, other cores.

    /// Adds a placeholder for a job in the steal queue. `announce_placeholder` must follow.
    pub(crate) fn insert_placeholder(
        &mut self,
        job: &JobSpec,
        site: Site,
        at: Nanos,
        has_moved: bool,
    ) -> TaskKey {
        let id = self.insert_job(None, job, at);
        self.join_pool(id, Pooled { is_placeholder: true, has_moved, ..Pooled::new(site, at) });
        TaskKey::lead_of(id)
    }

    /// Lets the job that has just been inserted go to other cores.
    #[inline(never)]
    fn join_pool(&mut self, id: JobId, pooled: Pooled) {
        self.parts.job_arrived(pooled.arrival, self.table.last_order());
        self.table.extras_of(id).pooled = Some(pooled);
    }

    /// Adds a task of a parallel job, or with no `waker` a placeholder for one. Gives its key, and
    /// whether it is the first of a new part.
    pub(crate) fn insert_member(
        &mut self,
        waker: Option<Waker>,
        Membership { account, is_lead }: &Membership,
        at: Nanos,
    ) -> (TaskKey, bool) {
        let known = self.parts.find(account);
        let job = known.unwrap_or_else(|| {
            let class = self.class_of(&account.job);
            if let Some(listener) = &mut self.listener {
                listener(Event::Joined { class, name: self.classes.name(class) });
            }
            let job = self.parts.insert(&mut self.table, account, class, at);
            self.trace_from(job, at);
            job
        });
        let kind = if *is_lead { ChildKind::Lead } else { ChildKind::Parallel };
        (self.table.insert_child(waker, job, kind), known.is_none())
    }

    /// Tells the policy what the new placeholder `key` makes ready. Returns `false` if its job has
    /// been cut off, in which case the caller resolves it at once.
    pub(crate) fn announce_placeholder(&mut self, key: TaskKey, site: Site, at: Nanos) -> bool {
        let job = self.table.job_of(key).expect("a service has no placeholder");
        if self.table.why_cut_off(key).is_some() {
            return false;
        }
        if job != key.as_job() {
            self.table.extras_of(job).ready.push(key);
        }
        self.make_ready(job, site, at);
        true
    }

    /// Takes a task of a parallel job, on an executor that has no steal queues.
    pub(crate) fn spawn_member(&mut self, task: Task, of: &Membership, site: Site, at: Nanos) {
        let (key, _) = self.insert_member(Some(task.waker()), of, at);
        let Some(task) = self.bind(task, key, site) else { return };
        let job = self.table.job_of(key).expect("a member has a job");
        if self.table.why_cut_off(key).is_some() {
            return self.cancellations.push(task);
        }
        self.table.push_ready(job, key, task);
        self.make_ready(job, site, at);
    }

    /// Queues a job that has been given a ready task, unless it had one.
    fn make_ready(&mut self, job: JobId, site: Site, at: Nanos) {
        match self.table.job(job).record.phase {
            Phase::New => self.announce(job, site, at),
            Phase::Blocked => self.turns.unblock(&mut self.table, job, at),
            _ => {}
        }
    }

    /// Gives a placeholder its task, which was spawned at `site`. It does not call the policy.
    pub(crate) fn fill_placeholder(&mut self, key: TaskKey, task: Task, site: Site) {
        let meta = task.metadata();
        meta.state.clear();
        meta.set_home(self.core, self.sites.id(site));
        if meta.state.set_key(key) {
            self.abort(key);
        }
        self.table.fill_placeholder(key, task.waker());
        if self.table.why_cut_off(key).is_some() {
            self.cancellations.push(task);
        } else {
            self.table.put_task(key, task);
        }
    }

    /// Forgets a placeholder whose task another core has taken. What it gives is only about parts.
    pub(crate) fn withdraw_placeholder(&mut self, key: TaskKey) -> Released {
        let mut released = Released::default();
        let id = self.table.job_of(key).expect("a service has no placeholder");
        if id == key.as_job() {
            self.announce_departure(id);
            self.table.remove_job(id);
            return released;
        }
        self.table.remove_ready_child(key);
        // The end of a poll finds out for itself that no task is ready.
        let is_in_poll = self.turns.polled_job() == Some(id);
        let mut job = self.table.job(id);
        if !is_in_poll && !job.has_ready() {
            let site = job.part().expect("only a part has such a placeholder").account.origin.site;
            self.turns.remove(&mut self.table, id, site);
            if !self.table.job(id).has_tasks() {
                self.remove_ended_job(id, &mut released);
            }
        }
        released
    }

    /// Swaps the ready task `key` of a parallel job for a placeholder, unless it is one.
    pub(crate) fn offer(&mut self, key: TaskKey) -> Option<OfferedTask> {
        let (task, membership, placeholder) = parts::swap_for_placeholder(&mut self.table, key)?;
        let site = self.sites.site(task.metadata().site());
        Some(OfferedTask { task, site, membership, placeholder })
    }

    /// A ready task of `job` that could run on another core, if the job is parallel.
    pub(crate) fn movable_task(&mut self, job: JobId) -> Option<TaskKey> {
        parts::movable_task(&mut self.table, job)
    }

    /// A [`movable_task`](Self::movable_task) of the polled job, with that job's age.
    #[inline]
    pub(crate) fn spare_task(&mut self) -> Option<(TaskKey, Nanos)> {
        let job = self.turns.polled_job().filter(|_| !self.parts.is_empty())?;
        Some((self.movable_task(job)?, self.table.job(job).record.age))
    }

    /// Finds a queued job that can migrate or has a movable task, of `class` if one is named. It may
    /// miss one.
    pub(crate) fn find_movable(&mut self, class: Option<ClassId>) -> Option<JobId> {
        let slots = self.table.capacity();
        (0..slots.min(SLOTS_SEARCHED)).find_map(|_| {
            self.search_from = if self.search_from + 1 < slots { self.search_from + 1 } else { 0 };
            let id = JobId::new(self.search_from as u32);
            let mut job = self.table.find_job(id)?;
            let is_wanted =
                job.record.phase.is_queued() && class.is_none_or(|class| class == job.record.class);
            (is_wanted && (job.can_move() || self.movable_task(id).is_some())).then_some(id)
        })
    }

    /// Gives up a job that `find_movable` found.
    pub(crate) fn migrate_out(&mut self, id: JobId) -> MigratingJob {
        let &mut JobRecord { class, time_runnable, .. } = self.table.job(id).record;
        self.announce_departure(id);
        MigratingJob::take(&mut self.table, id, self.classes.name(class), time_runnable)
    }

    pub(crate) fn migrate_in(&mut self, mut migrating: MigratingJob) {
        let id = self.insert_job(Some(migrating.task.waker()), &migrating.job, migrating.arrival);
        migrating.restore(&mut self.table, id);
        self.trace_from(id, self.turns.now());
        self.start_job(id, migrating.task, migrating.site, migrating.arrival);
    }

    /// Tells the policy and the listener that a job goes on elsewhere.
    fn announce_departure(&mut self, id: JobId) {
        let pooled = self.table.job(id).pooled().expect("only a pooled job leaves its core");
        self.turns.remove(&mut self.table, id, pooled.site);
        let mut state = self.table.job(id).state();
        state.is_cancelled = true;
        state.is_moving = true;
        self.turns.policy().left(&state);
        if let Some(listener) = &mut self.listener {
            listener(Event::Moved { class: state.class });
        }
    }

    // Shutting down.

    /// A waker for each task of each job.
    pub(crate) fn job_wakers(&self) -> Vec<Waker> {
        self.table.job_tasks().into_iter().filter_map(|key| self.table.waker(key)).collect()
    }

    /// Aborts each ready task of each job, and shows `report` the jobs that are newly cut off, with those of
    /// the `stopped` tasks and their sites. If the shutdown `gives_up`, each job that is in the middle of a
    /// poll is reported once more, and is no longer waited for.
    pub(crate) fn abort_ready_jobs(
        &mut self,
        mut stopped: Vec<(TaskKey, u32)>,
        gives_up: bool,
        mut report: impl FnMut(JobReport<'_>),
    ) {
        let mut keys = self.table.job_tasks();
        // Leads go first, so that a job is reported with the site at which it was spawned.
        keys.sort_by_key(|&key| self.table.job_of(key) != Some(key.as_job()));
        for key in keys {
            let Some(task) = self.table.ready_task(key) else { continue };
            let site = task.metadata().site();
            if let Task::Stopped(poll) = task {
                poll.baton.is_cancelled.store(true, Relaxed);
                stopped.push((key, site));
            } else if task.metadata().state.abort().is_some() {
                self.abort(key);
                self.report_once(key, site).map(&mut report);
            }
        }
        for (key, site) in stopped {
            let Some(job) = self.table.job_of(key) else { continue };
            // The extras note that it has been reported.
            self.table.extras_of(job);
            self.report_once(key, site).map(&mut report);
            if gives_up
                && !std::mem::replace(&mut self.table.extras_of(job).outlasts_shutdown, true)
            {
                report(JobReport { is_running: true, ..self.describe(job, site) });
            }
        }
    }

    /// Describes the job of a task that the teardown is about to drop, unless its lead will do that.
    pub(crate) fn report_at_teardown(&mut self, key: TaskKey, site: u32) -> Option<JobReport<'_>> {
        let job = self.table.job(self.table.job_of(key)?);
        if job.lead_is_alive && job.id != key.as_job() {
            return None;
        }
        self.report_once(key, site)
    }

    /// Describes the job of a task that is about to be dropped, unless that has been done already.
    fn report_once(&mut self, key: TaskKey, site: u32) -> Option<JobReport<'_>> {
        let mut job = self.table.job(self.table.job_of(key)?);
        if job.part().is_some_and(|part| !part.account.claim_report()) {
            return None;
        }
        // A job with no extras has only this one task.
        if job
            .extras
            .as_mut()
            .is_some_and(|extras| std::mem::replace(&mut extras.is_reported, true))
        {
            return None;
        }
        let id = job.id;
        Some(self.describe(id, site))
    }

    fn describe(&mut self, id: JobId, site: u32) -> JobReport<'_> {
        let job = self.table.job(id);
        JobReport {
            order: job.record.order,
            class: self.classes.name(job.record.class),
            site: self.sites.site(site),
            cpu: job.cpu_in_all(),
            is_running: false,
        }
    }

    /// Gives up every task, without a word to the policy, which may have panicked. Any placeholder
    /// that is left has been stolen.
    pub(crate) fn dismantle(&mut self) -> Dismantled {
        self.turns.stop_polling();
        let mut listener = self.listener.take().unwrap_or_else(|| Box::new(|_| ()));
        let mut jobs = 0;
        for key in self.table.job_tasks() {
            let Some(job) = self.table.find_job(key.as_job()) else { continue };
            if job.is_placeholder() {
                listener(Event::Moved { class: job.record.class });
                continue;
            }
            jobs += 1;
            let (mut state, now) = (job.state(), self.turns.now());
            if let Some(part) = job.part() {
                part.account.note_lead_cancelled();
                self.parts.leave(&mut self.table, state.id, now).report(&mut listener, now);
                continue;
            }
            state.is_cancelled = true;
            let arrival = self.arrivals.get(state.id.index()).copied().unwrap_or_default();
            listener(job.ended(&state, arrival, now));
        }
        let mut ready = Vec::from_iter(self.cancellations.drain().chain(self.services.drain()));
        let mut wakers = Vec::new();
        for (waker, task) in self.table.take_ready_tasks() {
            wakers.push(waker);
            ready.extend(task);
        }
        Dismantled { wakers, ready, jobs }
    }

    // Questions.

    /// The policy, for calls that are about no job in particular.
    pub(crate) fn policy(&mut self) -> &mut dyn Policy {
        self.turns.policy()
    }

    /// A waker of the unfinished task `key`.
    pub(crate) fn waker(&self, key: TaskKey) -> Option<Waker> {
        self.table.waker(key)
    }

    pub(crate) fn class_named(&mut self, name: &str) -> ClassId {
        self.classes.id(name)
    }

    pub(crate) fn class_name(&self, class: ClassId) -> &str {
        self.classes.name(class)
    }

    pub(crate) fn site(&self, id: u32) -> Site {
        self.sites.site(id)
    }

    /// The jobs that are running or could. All that are throttled count as one.
    #[inline]
    pub(crate) fn runnable(&self) -> usize {
        self.turns.runnable()
    }

    /// Whether `pick` would find nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.runnable() == 0 && !self.services.any_ready()
    }

    pub(crate) fn jobs(&self) -> usize {
        self.table.jobs()
    }

    /// The arrival number of the newest job.
    pub(crate) fn last_order(&self) -> u64 {
        self.table.last_order()
    }

    /// Whether a shutdown must wait for any job that arrived no later than the one of this `order`.
    pub(crate) fn any_job_up_to(&mut self, order: u64) -> bool {
        let mut keys = self.table.job_tasks().into_iter();
        keys.any(|key| {
            self.table
                .find_job(key.as_job())
                .is_some_and(|job| job.record.order <= order && !job.outlasts_shutdown())
        })
    }
}
