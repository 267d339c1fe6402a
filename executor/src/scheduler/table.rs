//! Every live task and job. Nearly every job is one task, so the two share a slot.

use std::num::NonZeroU32;
use std::task::Waker;

use quantime_policies::{ClassId, JobId, Nanos};
use slab::Slab;

use super::record::{Extras, JobEntry, JobRecord, Phase, fill};
use crate::job_spec::JobSpec;
use crate::raw_task::{Runnable, TaskKey, TaskState};

pub(super) struct Table<S> {
    slots: Slab<Slot<S>>,
    extras: Vec<Extras>,
    /// Reusing extras keeps their queues' memory, so that a spawn allocates only its task.
    free_extras: Vec<NonZeroU32>,
    arrivals: u64,
    jobs: usize,
    /// A latency target counts as a deadline here.
    jobs_with_deadline: usize,
}

struct Slot<S> {
    /// Lets an abort or a shutdown reach a blocked task. It is `None` for a placeholder, and for a
    /// lead that its children outlive.
    waker: Option<Waker>,
    /// A job's task waits here while it is ready.
    task: Option<Runnable<S>>,
    role: Role,
}

const _: () =
    assert!(size_of::<Slot<()>>() <= 56, "a slot counts towards the memory of every task");

enum Role {
    Lead(JobRecord),
    Child(JobId),
    Service,
}

#[inline]
fn index(extras: NonZeroU32) -> usize {
    extras.get() as usize - 1
}

impl<S> Table<S> {
    pub(super) fn new() -> Self {
        Self {
            slots: Slab::new(),
            extras: Vec::new(),
            free_extras: Vec::new(),
            arrivals: 0,
            jobs: 0,
            jobs_with_deadline: 0,
        }
    }

    #[inline(always)]
    fn insert(&mut self, waker: Option<Waker>, role: Role) -> TaskKey {
        assert!(self.slots.len() <= TaskState::MAX_KEY, "a core holds at most 2^29 tasks");
        TaskKey::new(self.slots.insert(Slot { waker, task: None, role }) as u32)
    }

    pub(super) fn insert_service(&mut self, waker: Waker) -> TaskKey {
        self.insert(Some(waker), Role::Service)
    }

    /// Adds a job that arrived `at` that time, with the `waker` of its lead.
    #[inline(always)]
    pub(super) fn insert_job(
        &mut self,
        waker: Option<Waker>,
        class: ClassId,
        job: &JobSpec,
        at: Nanos,
    ) -> JobId {
        self.arrivals += 1;
        self.jobs += 1;
        let mut record = JobRecord {
            order: self.arrivals,
            age: Nanos::ZERO,
            time_runnable: Default::default(),
            extras: None,
            class,
            phase: Phase::New,
            yields: Default::default(),
        };
        record.time_runnable.start(at);
        if job.size.is_some()
            || job.units.is_some()
            || job.deadline.is_some()
            || job.reservation.is_some()
        {
            let id = self.new_extras();
            let extras = &mut self.extras[index(id)];
            extras.size = job.size;
            extras.units = job.units;
            extras.deadline = job.deadline.map(|within| at + within);
            extras.reservation = job.reservation;
            self.jobs_with_deadline += usize::from(extras.may_be_shed());
            record.extras = Some(id);
        }
        self.insert(waker, Role::Lead(record)).as_job()
    }

    /// Adds a task to `job`. If it is the only child, the lead is being polled, so is not ready.
    pub(super) fn insert_child(&mut self, waker: Waker, job: JobId) -> TaskKey {
        let key = self.insert(Some(waker), Role::Child(job));
        let extras = self.extras_of(job);
        extras.children += 1;
        if extras.deadline.is_some() {
            extras.members.insert(key);
        }
        key
    }

    /// Gives a placeholder the waker of its task.
    pub(super) fn set_waker(&mut self, key: TaskKey, waker: Waker) {
        self.slots[key.index()].waker = Some(waker);
    }

    /// The extras of `job`, which it is given if it has none.
    pub(super) fn extras_of(&mut self, job: JobId) -> &mut Extras {
        let extras = self.job(job).record.extras.unwrap_or_else(|| self.new_extras());
        self.job(job).record.extras = Some(extras);
        &mut self.extras[index(extras)]
    }

    fn new_extras(&mut self) -> NonZeroU32 {
        let Some(id) = self.free_extras.pop() else {
            self.extras.push(Extras::default());
            return NonZeroU32::MIN.saturating_add(self.extras.len() as u32 - 1);
        };
        let extras = &mut self.extras[index(id)];
        extras.size = None;
        extras.units = None;
        extras.deadline = None;
        extras.reservation = None;
        extras.awaits_permit = false;
        extras.blocked = Nanos::ZERO;
        extras.blocked_on_carrier = Nanos::ZERO;
        extras.pooled = None;
        extras.is_shed = false;
        extras.is_cancelled = false;
        extras.has_stack = false;
        extras.is_reported = false;
        id
    }

    /// Every key is below this.
    pub(super) fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    #[cfg(feature = "tokio")]
    pub(super) fn any_task(&self) -> bool {
        !self.slots.is_empty()
    }

    pub(super) fn any_job(&self) -> bool {
        self.jobs > 0
    }

    #[inline]
    pub(super) fn any_deadline(&self) -> bool {
        self.jobs_with_deadline > 0
    }

    /// The order of the job that arrived last.
    pub(super) fn last_order(&self) -> u64 {
        self.arrivals
    }

    /// The job that a task belongs to, or `None` for a service.
    #[inline]
    pub(super) fn job_of(&self, key: TaskKey) -> Option<JobId> {
        match self.slots[key.index()].role {
            Role::Lead(_) => Some(key.as_job()),
            Role::Child(job) => Some(job),
            Role::Service => None,
        }
    }

    /// Looks up a job that may not exist, such as one that a policy named.
    #[inline(always)]
    pub(super) fn find_job(&mut self, id: JobId) -> Option<JobEntry<'_, S>> {
        let Slot { waker, task, role: Role::Lead(record) } = self.slots.get_mut(id.index())? else {
            return None;
        };
        let extras = record.extras.and_then(|extras| self.extras.get_mut(index(extras)));
        Some(JobEntry { id, record, lead: task, lead_is_alive: waker.is_some(), extras })
    }

    #[inline(always)]
    pub(super) fn job(&mut self, id: JobId) -> JobEntry<'_, S> {
        self.find_job(id).expect("a job's slot holds its record")
    }

    /// The keys of the tasks that belong to jobs. A lead that has ended is among them.
    pub(super) fn job_tasks(&self) -> Vec<TaskKey> {
        let tasks = self.slots.iter().filter(|(_, slot)| !matches!(slot.role, Role::Service));
        tasks.map(|(index, _)| TaskKey::new(index as u32)).collect()
    }

    pub(super) fn waker(&self, key: TaskKey) -> Option<Waker> {
        self.slots.get(key.index())?.waker.clone()
    }

    pub(super) fn ready_task(&self, key: TaskKey) -> Option<&Runnable<S>> {
        self.slots.get(key.index())?.task.as_ref()
    }

    /// Stores the task `key` of `job`, which is ready.
    #[inline(always)]
    pub(super) fn push_ready(
        &mut self,
        job: JobId,
        key: TaskKey,
        task: Runnable<S>,
    ) -> JobEntry<'_, S> {
        fill(&mut self.slots[key.index()].task, task);
        let mut entry = self.job(job);
        if let Some(family) = entry.family() {
            family.ready.push(key);
        }
        entry
    }

    /// Takes the ready task of `job` that has waited longest.
    pub(super) fn pop_ready(&mut self, job: JobId) -> Option<Runnable<S>> {
        let slot = match self.job(job).family() {
            Some(family) => family.ready.pop()?.index(),
            None => job.index(),
        };
        self.slots[slot].task.take()
    }

    /// Takes the task out of its job's ready tasks, if it is there and has been aborted.
    pub(super) fn take_aborted(&mut self, key: TaskKey) -> Option<(JobId, Runnable<S>)> {
        let slot = self.slots.get_mut(key.index())?;
        let task = slot.task.take_if(|task| task.metadata().state.is_aborted())?;
        let job = self.job_of(key)?;
        if let Some(family) = self.job(job).family() {
            family.ready.remove(key);
        }
        Some((job, task))
    }

    /// Marks `job` as shed, and gives a waker for each of its tasks.
    pub(super) fn mark_shed(&mut self, job: JobId) -> impl Iterator<Item = Waker> {
        let extras = self.extras_of(job);
        assert!(extras.may_be_shed(), "the policy shed a job that has no deadline");
        extras.is_shed = true;
        let mut keys: Vec<TaskKey> = extras.members.drain().collect();
        keys.push(TaskKey::lead_of(job));
        // A run on an injected clock must not depend on the order of a hash set.
        keys.sort_unstable_by_key(|key| std::cmp::Reverse(key.index()));
        keys.into_iter().filter_map(|key| self.waker(key))
    }

    /// Whether the task belongs to a job that has been shed.
    #[inline]
    pub(super) fn is_shed(&mut self, key: TaskKey) -> bool {
        self.any_deadline()
            && self
                .job_of(key)
                .is_some_and(|job| self.job(job).extras.is_some_and(|extras| extras.is_shed))
    }

    /// Notes that a task was cancelled. Its job counts as cancelled if that is its lead or its last task.
    pub(super) fn note_cancelled(&mut self, key: TaskKey) {
        let Some(id) = self.job_of(key) else { return };
        let mut job = self.job(id);
        let is_last_child = job.family().is_some_and(|family| family.children == 1);
        if id == key.as_job() || (is_last_child && !job.lead_is_alive) {
            self.extras_of(id).is_cancelled = true;
        }
    }

    /// Forgets a task that has ended, and gives its waker. A lead's slot stays until `remove_job`.
    #[inline(always)]
    pub(super) fn remove_task(&mut self, key: TaskKey) -> Option<Waker> {
        let slot = &mut self.slots[key.index()];
        if let Role::Lead(_) = slot.role { slot.waker.take() } else { self.remove_other_task(key) }
    }

    fn remove_other_task(&mut self, key: TaskKey) -> Option<Waker> {
        if let Role::Child(job) = self.slots[key.index()].role {
            let family = self.job(job).extras.expect("a child's job counts it");
            family.children -= 1;
            if family.deadline.is_some() {
                family.members.remove(&key);
            }
            if family.children == 0 {
                family.ready.pop();
            }
        }
        self.slots.remove(key.index()).waker
    }

    #[inline(always)]
    pub(super) fn remove_job(&mut self, job: JobId) {
        self.jobs -= 1;
        if let Role::Lead(JobRecord { extras: Some(id), .. }) = self.slots.remove(job.index()).role
        {
            self.free_extras.push(id);
            self.jobs_with_deadline -= usize::from(self.extras[index(id)].may_be_shed());
        }
    }

    /// Gives a waker for each unfinished task, and takes its runnable if it is ready. The slots stay.
    pub(super) fn take_ready_tasks(
        &mut self,
    ) -> impl Iterator<Item = (Waker, Option<Runnable<S>>)> {
        self.slots.iter_mut().filter_map(|(_, slot)| Some((slot.waker.clone()?, slot.task.take())))
    }
}
