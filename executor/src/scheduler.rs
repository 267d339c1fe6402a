//! Decides which task is polled next. It reads no clock and polls nothing.
//!
//! The policy sees only jobs. This module maps tasks to jobs, and adds what
//! every policy needs: prompt services, prompt aborts, and safety from spinning.

mod classes;
mod deadlines;
mod events;
#[cfg(feature = "tokio")]
mod hosted;
mod job_time;
mod member;
mod migration;
mod observed;
mod record;
mod services;
mod sideline;
mod sites;
mod stand_ins;
mod submitted;
mod table;
mod turns;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::task::Waker;

use quantime_policies::{JobId, Nanos, Policy};
use slab::Slab;

use self::classes::Classes;
use self::job_time::JobTime;
use self::member::Member;
pub(crate) use self::migration::Emigrant;
pub(crate) use self::record::{Remains, Stopwatch};
use self::services::{Service, Services};
use self::sideline::Sideline;
pub(crate) use self::sites::Site;
use self::sites::Sites;
use self::table::Table;
pub(crate) use self::table::TaskKey;
use self::turns::OpenTurn;
use crate::JobTimes;
use crate::door::Places;
use crate::observe::Observer;
use crate::remote::Shared;
use crate::runtime::Lap;
use crate::task::Runnable;

/// The longest that checkpoints let one poll run.
///
/// In `select!`, a computation that never paused would hide its sibling
/// futures, whose timers are not even set until they are polled.
const LONGEST_POLL: Nanos = Nanos::from_micros(1_000);

pub(crate) struct Scheduler {
    policy: Box<dyn Policy>,
    /// How many jobs the policy has in its queue.
    queued: usize,
    turn: Option<OpenTurn>,
    polling: Polling,
    /// When the current poll began, or the last one ended.
    now: Nanos,
    job_time: JobTime,
    table: Table,
    classes: Classes,
    sites: Sites,
    services: Services,
    sideline: Sideline,
    /// Aborted tasks, whose futures are yet to be dropped.
    doomed: VecDeque<Runnable>,
    /// The blocked tasks of dropped jobs. Waking one dooms it.
    stragglers: Vec<Waker>,
    /// A job that yielded, and whose successor is yet to be picked because a job was dropped.
    yielder_before_drop: Option<JobId>,
    stand_ins: Slab<JobId>,
    observer: Option<Box<Observer>>,
    /// The index of its core, and its part in the pool if there is one.
    core: usize,
    member: Option<Box<Member>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Polling {
    Nothing,
    Job,
    Service,
}

pub(crate) enum Next {
    Task(Runnable),
    Root,
    /// No job can run, or one was dropped and must be seen to first, or has gone to another core.
    Idle,
}

/// Why a task that is still runnable returned `Pending`. A later reason overrides an earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pause {
    WokeItself,
    Checkpoint,
    Yield,
}

impl Scheduler {
    pub(crate) fn new(
        policy: Box<dyn Policy>,
        observer: Option<Observer>,
        core: usize,
        shared: &Shared,
    ) -> Self {
        Self {
            classes: Classes::new(shared.declared.clone()),
            policy,
            queued: 0,
            turn: None,
            polling: Polling::Nothing,
            now: Nanos::ZERO,
            job_time: JobTime::default(),
            table: Table::default(),
            sites: Sites::default(),
            services: Services::default(),
            sideline: Sideline::default(),
            doomed: VecDeque::new(),
            stragglers: Vec::new(),
            yielder_before_drop: None,
            stand_ins: Slab::new(),
            observer: observer.map(Box::new),
            core,
            member: shared.team.clone().map(|team| Box::new(Member::new(team, core))),
        }
    }

    pub(crate) fn policy(&mut self) -> &mut dyn Policy {
        &mut *self.policy
    }

    /// Starts a `block_on`, whose future goes first.
    pub(crate) fn start_root(&mut self) {
        self.polling = Polling::Nothing;
        self.services.start_root();
    }

    /// What to poll, and how long it may run before its checkpoints pause it.
    #[inline(always)]
    pub(crate) fn next(&mut self, now: Nanos) -> (Next, Nanos) {
        self.now = now;
        if self.services.any_ready()
            && let Some(next) = self.next_service()
        {
            self.polling = Polling::Service;
            return (next, services::SLICE);
        }
        let Some(runnable) = self.next_job_task() else {
            return (Next::Idle, Nanos::ZERO);
        };
        self.polling = Polling::Job;
        (Next::Task(runnable), self.job_budget())
    }

    fn next_service(&mut self) -> Option<Next> {
        let jobs_ready = self.turn.is_some() || self.queued > 0 || !self.sideline.is_empty();
        Some(match self.services.next(jobs_ready.then_some(self.job_time))? {
            Service::Root => Next::Root,
            Service::Task(runnable) => Next::Task(runnable),
        })
    }

    /// Whether nothing is ready or being polled.
    pub(crate) fn is_free(&self) -> bool {
        self.queued == 0 && self.has_only_queued_jobs()
    }

    fn has_only_queued_jobs(&self) -> bool {
        self.polling == Polling::Nothing
            && self.turn.is_none()
            && !self.services.any_ready()
            && self.sideline.is_empty()
            && !self.any_doomed()
    }

    /// How long the poll in progress may now run in all, if it is a job's.
    #[inline]
    pub(crate) fn revised_budget(&self) -> Option<Nanos> {
        (self.polling == Polling::Job).then(|| self.job_budget())
    }

    #[inline(always)]
    fn job_budget(&self) -> Nanos {
        let Some(OpenTurn { limit, used, end: None, .. }) = self.turn else {
            return Nanos::ZERO;
        };
        let others_due = self.services.due_at().min(self.sideline.review_at());
        (limit - used).min(LONGEST_POLL).min(self.job_time.until(others_due))
    }

    /// The polled task used `cpu`, and is still ready.
    #[inline(never)]
    pub(crate) fn paused(
        &mut self,
        key: TaskKey,
        runnable: Runnable,
        why: Pause,
        cpu: Nanos,
        now: Nanos,
    ) {
        if self.end_poll(now) == Polling::Job {
            self.job_task_paused(key, runnable, why, cpu);
        } else {
            self.services.charge(cpu, true, self.job_time);
            self.services.push(runnable);
        }
    }

    /// The polled task used `cpu`, and has blocked or `finished`.
    #[inline]
    pub(crate) fn stopped(
        &mut self,
        key: TaskKey,
        finished: bool,
        cpu: Nanos,
        now: Nanos,
    ) -> Remains {
        if self.end_poll(now) == Polling::Job {
            return self.job_task_stopped(key, finished, cpu);
        }
        self.services.charge(cpu, false, self.job_time);
        Remains { _waker: if finished { self.table.remove_task(key) } else { None }, _places: None }
    }

    /// The poll that has just ended, and is yet to be charged, passed that many `checkpoints`.
    pub(crate) fn progressed(&mut self, checkpoints: u32) {
        if self.polling == Polling::Job {
            self.policy.progressed(checkpoints);
        }
    }

    pub(crate) fn root_polled(&mut self, cpu: Nanos, now: Nanos) {
        self.end_poll(now);
        self.services.charge(cpu, self.services.root_is_queued(), self.job_time);
    }

    #[inline]
    fn end_poll(&mut self, now: Nanos) -> Polling {
        self.now = now;
        std::mem::replace(&mut self.polling, Polling::Nothing)
    }

    /// The job that is being polled, if one is.
    #[inline]
    fn polled_job(&self) -> Option<JobId> {
        self.turn.as_ref().filter(|_| self.polling == Polling::Job).map(|turn| turn.job)
    }

    /// The class of the job that is being polled, if one is.
    pub(crate) fn polled_class(&mut self) -> Option<Arc<str>> {
        let class = self.table.job(self.polled_job()?).record.class;
        Some(Arc::clone(self.classes.name(class)))
    }

    pub(crate) fn site(&self, id: u32) -> Site {
        self.sites.site(id)
    }

    /// The times of the job whose poll has taken `lap` by `now`.
    pub(crate) fn job_times(&mut self, lap: Lap, now: Nanos) -> Option<JobTimes> {
        let job = self.table.job(self.polled_job()?);
        let cpu = job.cpu() + lap.cpu();
        let waiting = job.record.time_runnable.total(now) - cpu;
        let blocked = job.blocked() + lap.blocked;
        Some(JobTimes { waiting: waiting.into(), cpu: cpu.into(), blocked: blocked.into() })
    }

    /// Task `key` has finished. A shutdown must not wait for it, even if the policy panics before
    /// the poll is charged.
    pub(crate) fn forget_waker(&mut self, key: TaskKey) -> Option<Waker> {
        self.table.take_waker(key)
    }

    /// Whether any task, of a job or a service, is unfinished.
    #[cfg(feature = "tokio")]
    pub(crate) fn any_task(&self) -> bool {
        self.table.any_task()
    }

    /// Gives up every task, without a word to the policy, which may have panicked.
    ///
    /// There is one waker for each unfinished task, and a runnable for each that is ready.
    pub(crate) fn dismantle(
        &mut self,
        shelved: &HashSet<JobId>,
    ) -> (Vec<Waker>, VecDeque<Runnable>, Vec<Places>) {
        self.polling = Polling::Nothing;
        let mut ready = std::mem::take(&mut self.doomed);
        ready.extend(std::mem::take(&mut self.services).into_tasks());
        self.observe_dismantling(shelved);
        let (mut wakers, places) = (Vec::new(), self.table.take_all_places());
        for (waker, runnable) in std::mem::take(&mut self.table).into_tasks() {
            wakers.push(waker);
            ready.extend(runnable);
        }
        (wakers, ready, places)
    }
}
