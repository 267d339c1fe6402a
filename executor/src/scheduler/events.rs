//! Tasks that arrive, wake, are aborted or end.

use std::task::Waker;

use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos};

use super::record::{Phase, Remains};
use super::{Scheduler, Site, TaskKey};
use crate::Job;
use crate::door::Places;
use crate::task::Runnable;

impl Scheduler {
    /// Takes a new job or service, which was spawned `at` that time.
    #[inline]
    pub(crate) fn admit(&mut self, runnable: Runnable, job: &Job, site: Site, at: Nanos) {
        runnable.metadata().set_home(self.core, self.sites.id(site));
        let key = if job.is_service {
            self.table.insert_service(&runnable)
        } else {
            self.member.as_ref().inspect(|member| member.job_began());
            self.insert_job(Some(runnable.waker()), job, at)
        };
        if runnable.metadata().ticket.admit(key) {
            self.doomed.push_back(runnable);
        } else if job.is_service {
            self.services.push(runnable);
        } else {
            self.table.push_ready(key.as_job(), key, runnable).record.time_runnable.start(at);
            self.announce(key.as_job(), site, at);
        }
    }

    /// Adds a job of which the policy knows nothing yet. Only a stand-in has no `waker`.
    #[inline(always)]
    pub(super) fn insert_job(&mut self, waker: Option<Waker>, job: &Job, at: Nanos) -> TaskKey {
        let class = job.class.as_ref().map(|name| name.as_str());
        let class = class.map_or(ClassId::DEFAULT, |name| self.classes.id(name));
        let deadline = job.deadline.map(|within| at + within);
        let key = self.table.insert_job(waker, class, job.size, job.units, deadline);
        if let Some(observer) = &mut self.observer {
            observer.arrived(key.as_job(), class, self.classes.name(class), at);
        }
        key
    }

    /// Gives the policy a job that is new to it.
    #[inline(always)]
    pub(super) fn announce(&mut self, id: JobId, site: Site, at: Nanos) {
        self.classes.announce(&mut *self.policy);
        let entry = self.table.job(id);
        entry.record.phase = Phase::Arrived;
        let newcomer = entry.queued_state(Some(site));
        self.enqueue(&newcomer, Cause::Arrived, at);
    }

    /// Adds a task to the job that is being polled. If none is, it gives the task back.
    pub(crate) fn admit_child(&mut self, runnable: Runnable, site: Site) -> Result<(), Runnable> {
        let Some(job) = self.polled_job() else {
            return Err(runnable);
        };
        runnable.metadata().set_home(self.core, self.sites.id(site));
        let key = self.table.insert_child(&runnable, job);
        runnable.metadata().ticket.admit(key);
        self.table.push_ready(job, key, runnable);
        Ok(())
    }

    /// Takes a task that was woken. `at` gives the time of that, if it is needed.
    #[inline]
    pub(crate) fn wake(&mut self, runnable: Runnable, at: impl FnOnce() -> Nanos) {
        let ticket = &runnable.metadata().ticket;
        if ticket.is_aborted() || self.is_dropped(ticket.key()) {
            self.doomed.push_back(runnable);
        } else {
            self.make_ready(ticket.key(), runnable, at);
        }
    }

    pub(crate) fn wake_root(&mut self) {
        self.services.push_root();
    }

    #[inline]
    fn make_ready(&mut self, key: TaskKey, runnable: Runnable, at: impl FnOnce() -> Nanos) {
        let Some(job) = self.table.job_of(key) else {
            return self.services.push(runnable);
        };
        let record = self.table.push_ready(job, key, runnable).record;
        if matches!(record.phase, Phase::Blocked | Phase::Running) {
            record.comebacks.add();
        }
        if record.phase != Phase::Blocked {
            return;
        }
        let at = at();
        record.time_runnable.start(at);
        if record.comebacks.is_spent() && self.is_spinning(job) {
            self.sideline_spinner(job);
        } else {
            self.offer(job, at);
        }
    }

    /// Gives the policy a job that became runnable again `at` that time.
    #[inline]
    pub(super) fn offer(&mut self, job: JobId, at: Nanos) {
        let entry = self.table.job(job);
        entry.record.phase = Phase::Queued;
        let state = entry.state();
        self.enqueue(&state, Cause::Woke, at);
    }

    /// Also asks the policy if the `newcomer` preempts.
    #[inline]
    fn enqueue(&mut self, newcomer: &JobState, cause: Cause, at: Nanos) {
        self.queued += 1;
        self.policy.enqueue(newcomer, cause);
        let in_poll = if self.polled_job().is_some() { at - self.now } else { Nanos::ZERO };
        if let Some(turn) = self.turn.as_mut().filter(|turn| turn.end.is_none()) {
            let mut running = self.table.job(turn.job).state();
            running.age += in_poll;
            turn.end = self.policy.preempts(&running, newcomer).then_some(Cause::Preempted);
        }
    }

    /// The job that is being polled expects to need `more`, counted from the start of the poll.
    pub(crate) fn resize(&mut self, more: Nanos) {
        let Some(job) = self.polled_job() else { return };
        let size = self.table.job(job).record.age + more;
        self.table.extras_of(job).size = Some(size);
        if let Some(turn) = self.turn.as_mut().filter(|_| self.policy.heeds_size()) {
            turn.end.get_or_insert(Cause::Preempted);
        }
    }

    /// Dooms an aborted task that is queued, between polls. For any other it gives a waker to call.
    ///
    /// If the key has been reused since the abort, some task gets a spurious wake.
    pub(crate) fn abort(&mut self, key: TaskKey) -> Option<Waker> {
        let Some((job, runnable)) = self.table.take_aborted(key) else {
            return self.table.waker(key);
        };
        let site = self.sites.site(runnable.metadata().site());
        self.doomed.push_back(runnable);
        let mut entry = self.table.job(job);
        if !entry.has_ready() {
            let (phase, state) = (entry.record.phase, entry.queued_state(Some(site)));
            entry.block(self.now);
            match phase {
                Phase::Running => self.close_turn_as_blocked(),
                Phase::Sidelined => self.sideline.remove(job),
                Phase::Arrived | Phase::Queued => {
                    self.queued -= 1;
                    self.policy.remove(&state);
                }
                Phase::New | Phase::Blocked => unreachable!("a blocked job has no ready task"),
            }
        }
        None
    }

    #[inline]
    pub(crate) fn any_doomed(&self) -> bool {
        !self.doomed.is_empty()
    }

    pub(crate) fn next_doomed(&mut self) -> Option<Runnable> {
        self.doomed.pop_front()
    }

    /// Task `key` is being cancelled. Its job counts as cancelled if that is its first task, or its last.
    pub(crate) fn note_cancel(&mut self, key: TaskKey) {
        let Some(id) = self.table.job_of(key) else { return };
        let mut job = self.table.job(id);
        let is_last_child = job.family().is_some_and(|family| family.children == 1);
        if id == key.as_job() || (is_last_child && !job.lead_is_alive) {
            self.table.extras_of(id).is_cancelled = true;
        }
    }

    /// Forgets a doomed task.
    pub(crate) fn task_ended(&mut self, key: TaskKey, now: Nanos) -> Remains {
        self.now = now;
        self.note_cancel(key);
        let job = self.table.job_of(key);
        let mut remains = Remains { _waker: self.table.remove_task(key), _places: None };
        if let Some(job) = job.filter(|&job| !self.table.job(job).has_tasks()) {
            let entry = self.table.job(job);
            if entry.record.phase != Phase::New {
                self.policy.left(&entry.last_state());
            }
            remains._places = self.remove_job(job);
        }
        remains
    }

    #[inline]
    pub(super) fn remove_job(&mut self, job: JobId) -> Option<Box<Places>> {
        if self.observer.is_some() {
            self.observe_end(job);
        }
        if let Some(member) = &mut self.member {
            member.job_ended();
        }
        self.table.remove_job(job)
    }
}
