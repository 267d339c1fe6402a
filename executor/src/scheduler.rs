//! Decides which task is polled next. It reads no clock and polls nothing.
//!
//! The policy sees only jobs. This module maps tasks to jobs, and adds what
//! every policy needs: prompt services, prompt aborts, and safety from spinning.

mod classes;
mod events;
mod services;
mod sideline;
mod table;
mod turns;

use std::collections::VecDeque;
use std::task::Waker;

use quantime_policies::{Cause, ClassId, JobId, Nanos, Policy};

use self::classes::Classes;
use self::services::{Service, Services};
use self::sideline::Sideline;
use self::table::Table;
pub(crate) use self::table::TaskKey;
use crate::JobTimes;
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
    /// A turn spans several polls, and stays open while services run.
    turn: Option<OpenTurn>,
    polling: Polling,
    /// When the current poll began, or the last one ended.
    now: Nanos,
    table: Table,
    classes: Classes,
    services: Services,
    sideline: Sideline,
    /// Aborted tasks, whose futures are yet to be dropped.
    doomed: VecDeque<Runnable>,
}

struct OpenTurn {
    job: JobId,
    class: ClassId,
    limit: Nanos,
    used: Nanos,
    /// Set once the turn is over. The job is requeued just before the next pick,
    /// so that it goes behind the jobs that arrived during its turn.
    end: Option<Cause>,
    /// It ended with `yield_now`, so the next turn must be another job's.
    gave_way: bool,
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
    Idle,
}

/// Why a task that is still runnable returned `Pending`. A later reason overrides an earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pause {
    WokeItself,
    Checkpoint,
    Yield,
}

/// How a poll ended.
pub(crate) enum Polled {
    Finished,
    Blocked,
    Paused(Runnable, Pause),
}

impl Scheduler {
    pub(crate) fn new(mut policy: Box<dyn Policy>) -> Self {
        Self {
            classes: Classes::new(&mut *policy),
            policy,
            queued: 0,
            turn: None,
            polling: Polling::Nothing,
            now: Nanos::ZERO,
            table: Table::default(),
            services: Services::default(),
            sideline: Sideline::default(),
            doomed: VecDeque::new(),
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

    #[inline]
    pub(crate) fn next(&mut self, now: Nanos) -> Next {
        self.now = now;
        if self.services.any_ready() {
            let jobs_ready = self.turn.is_some() || self.queued > 0 || !self.sideline.is_empty();
            if let Some(service) = self.services.next(jobs_ready) {
                self.polling = Polling::Service;
                return match service {
                    Service::Root => Next::Root,
                    Service::Task(runnable) => Next::Task(runnable),
                };
            }
        }
        match self.next_job_task() {
            Some(runnable) => {
                self.polling = Polling::Job;
                Next::Task(runnable)
            }
            None => Next::Idle,
        }
    }

    /// How long the current poll may run in all before its checkpoints pause it.
    #[inline]
    pub(crate) fn budget(&self) -> Nanos {
        match (self.polling, &self.turn) {
            (Polling::Job, Some(turn)) if turn.end.is_none() => (turn.limit - turn.used)
                .min(LONGEST_POLL)
                .min(self.services.due_in())
                .min(self.sideline.due_in()),
            (Polling::Service, _) => services::SLICE,
            _ => Nanos::ZERO,
        }
    }

    /// Accounts for a poll of task `key` that used `cpu` and ended at `now`.
    ///
    /// It gives back the waker of a finished task, to be dropped outside the scheduler.
    #[inline]
    pub(crate) fn polled(
        &mut self,
        key: TaskKey,
        polled: Polled,
        cpu: Nanos,
        now: Nanos,
    ) -> Option<Waker> {
        self.now = now;
        if std::mem::replace(&mut self.polling, Polling::Nothing) == Polling::Job {
            return self.job_task_polled(key, polled, cpu);
        }
        self.services.charge(cpu, matches!(polled, Polled::Paused(..)));
        match polled {
            Polled::Finished => return self.task_ended(key),
            Polled::Paused(runnable, _) => self.services.push(runnable),
            Polled::Blocked => {}
        }
        None
    }

    pub(crate) fn root_polled(&mut self, cpu: Nanos) {
        self.polling = Polling::Nothing;
        self.services.charge(cpu, self.services.root_is_queued());
    }

    /// The turn of the job that is being polled, if one is.
    fn polled_turn(&self) -> Option<&OpenTurn> {
        self.turn.as_ref().filter(|_| self.polling == Polling::Job)
    }

    /// The class of the job that is being polled, if one is.
    pub(crate) fn polled_class(&self) -> Option<String> {
        self.polled_turn().map(|turn| self.classes.name(turn.class).to_owned())
    }

    /// The times of the job whose poll has used `cpu` by `now`.
    pub(crate) fn job_times(&self, cpu: Nanos, now: Nanos) -> Option<JobTimes> {
        let record = self.table.record(self.polled_turn()?.job);
        let service = record.age + cpu;
        Some(JobTimes {
            waiting: (record.runnable.total(now) - service).into(),
            service: service.into(),
        })
    }

    /// Gives up every task, without a word to the policy, which may have panicked.
    ///
    /// There is one waker for each unfinished task, and a runnable for each that is ready.
    pub(crate) fn dismantle(&mut self) -> (Vec<Waker>, VecDeque<Runnable>) {
        self.polling = Polling::Nothing;
        let mut ready = std::mem::take(&mut self.doomed);
        ready.extend(std::mem::take(&mut self.services).into_tasks());
        let mut wakers = Vec::new();
        for (waker, runnable) in std::mem::take(&mut self.table).into_tasks() {
            wakers.push(waker);
            ready.extend(runnable);
        }
        (wakers, ready)
    }
}
