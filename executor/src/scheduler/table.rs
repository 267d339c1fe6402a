//! Every live task and job. Nearly every job is one task, so the two share a slot.

use std::num::NonZeroU32;
use std::task::Waker;

use quantime_policies::{ClassId, JobId, Nanos, Variant};
use slab::Slab;

use super::poll::Pick;
use super::record::{Extras, JobEntry, JobRecord, Phase, fill};
use super::stopwatch::Stopwatch;
use crate::account::{CutOff, Times};
use crate::job_spec::JobSpec;
use crate::raw_task::{Task, TaskKey, TaskState};

#[derive(Default)]
pub(super) struct Table {
    slots: Slab<Slot>,
    extras: Vec<Extras>,
    /// Reusing extras keeps their queues' memory, so that a spawn allocates only its task.
    free_extras: Vec<NonZeroU32>,
    last_order: u64,
    /// The distance between the orders of two arrivals.
    order_step: u64,
    jobs: usize,
    /// A latency target counts as a deadline here.
    jobs_with_deadline: usize,
    jobs_cut_off: usize,
}

struct Slot {
    /// Lets an abort or a shutdown reach a blocked task. It is `None` for a placeholder, and for a
    /// lead that its children outlive.
    waker: Option<Waker>,
    /// A job's task waits here while it is ready.
    task: Option<Task>,
    role: Role,
}

const _: () = assert!(size_of::<Slot>() <= 64, "a slot counts towards the memory of every task");

enum Role {
    Lead(JobRecord),
    Child(Child),
    Service,
}

struct Child {
    job: JobId,
    kind: ChildKind,
    /// Its neighbours in the list of the job's children.
    newer: Option<TaskKey>,
    older: Option<TaskKey>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ChildKind {
    /// It is from `spawn_child`, and stays on this core.
    Local,
    /// It is from a `JobHandle`, and may run on any core.
    Parallel,
    /// It is the first task of a parallel job, and has left the job's own slot.
    Lead,
}

#[inline]
fn index(extras: NonZeroU32) -> usize {
    extras.get() as usize - 1
}

impl Table {
    pub(super) fn new(order_step: u64) -> Self {
        Self { order_step, ..Self::default() }
    }

    #[inline(always)]
    fn insert(&mut self, waker: Option<Waker>, role: Role) -> TaskKey {
        assert!(self.slots.len() <= TaskState::MAX_KEY, "a core holds at most 2^29 tasks");
        // A slot that was built on the stack would be copied in wide loads, which stall on its narrow stores.
        let vacant = self.slots.vacant_entry();
        let key = TaskKey::new(vacant.key() as u32);
        let slot = vacant.insert(const { Slot { waker: None, task: None, role: Role::Service } });
        std::mem::forget(std::mem::replace(slot, Slot { waker, task: None, role }));
        key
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
        self.last_order += self.order_step;
        self.jobs += 1;
        let mut record = JobRecord {
            order: self.last_order,
            age: Nanos::ZERO,
            time_runnable: Stopwatch::started(at),
            extras: None,
            class,
            phase: Phase::New,
            yields: Default::default(),
        };
        if job.size.is_some()
            || job.units.is_some()
            || job.deadline.is_some()
            || job.reservation.is_some()
            || job.variant != Variant::Default
        {
            let id = self.new_extras();
            let extras = &mut self.extras[index(id)];
            extras.variant = job.variant;
            extras.size = job.size;
            extras.units = job.units;
            extras.deadline = job.deadline.map(|within| at + within);
            extras.reservation = job.reservation;
            self.jobs_with_deadline += usize::from(extras.may_be_shed());
            record.extras = Some(id);
        }
        self.insert(waker, Role::Lead(record)).as_job()
    }

    /// Adds a task to `job`, or with no `waker` a placeholder for one.
    pub(super) fn insert_child(
        &mut self,
        waker: Option<Waker>,
        job: JobId,
        kind: ChildKind,
    ) -> TaskKey {
        let older = self.extras_of(job).newest_child;
        let key = self.insert(waker, Role::Child(Child { job, kind, newer: None, older }));
        if let Some(older) = older {
            self.child(older).newer = Some(key);
        }
        let lead_is_ready = self.job(job).lead.is_some();
        let extras = self.extras_of(job);
        extras.newest_child = Some(key);
        extras.children += 1;
        if extras.children == 1 && lead_is_ready {
            extras.ready.push(TaskKey::lead_of(job));
        }
        key
    }

    fn child(&mut self, key: TaskKey) -> &mut Child {
        match &mut self.slots[key.index()].role {
            Role::Child(child) => child,
            _ => unreachable!("a list of children holds nothing else"),
        }
    }

    /// It is `None` for a task in a job's own slot, and for a service.
    #[inline]
    pub(super) fn child_kind(&self, key: TaskKey) -> Option<ChildKind> {
        match self.slots[key.index()].role {
            Role::Child(Child { kind, .. }) => Some(kind),
            _ => None,
        }
    }

    /// Gives a placeholder the waker of its task.
    pub(super) fn fill_placeholder(&mut self, key: TaskKey, waker: Waker) {
        self.slots[key.index()].waker = Some(waker);
        let extras = self.find_job(key.as_job()).and_then(|job| job.extras);
        if let Some(pooled) = extras.and_then(|extras| extras.pooled.as_mut()) {
            pooled.is_placeholder = false;
        }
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
        extras.recorded = None;
        extras.units = None;
        extras.deadline = None;
        extras.reservation = None;
        extras.hold_up = None;
        extras.times = Times::default();
        extras.pooled = None;
        extras.cut_off = None;
        extras.is_cancelled = false;
        extras.outlasts_shutdown = false;
        extras.is_reported = false;
        id
    }

    /// Every key is below this.
    pub(super) fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    pub(super) fn jobs(&self) -> usize {
        self.jobs
    }

    #[inline]
    pub(super) fn any_deadline(&self) -> bool {
        self.jobs_with_deadline > 0
    }

    /// The order of the job that arrived last.
    pub(super) fn last_order(&self) -> u64 {
        self.last_order
    }

    /// The job that a task belongs to, or `None` for a service.
    #[inline]
    pub(super) fn job_of(&self, key: TaskKey) -> Option<JobId> {
        match self.slots[key.index()].role {
            Role::Lead(_) => Some(key.as_job()),
            Role::Child(Child { job, .. }) => Some(job),
            Role::Service => None,
        }
    }

    /// Looks up a job that may not exist, such as one that a policy named.
    #[inline(always)]
    pub(super) fn find_job(&mut self, id: JobId) -> Option<JobEntry<'_>> {
        let Slot { waker, task, role: Role::Lead(record) } = self.slots.get_mut(id.index())? else {
            return None;
        };
        let extras = record.extras.and_then(|extras| self.extras.get_mut(index(extras)));
        Some(JobEntry { id, record, lead: task, lead_is_alive: waker.is_some(), extras })
    }

    #[inline(always)]
    pub(super) fn job(&mut self, id: JobId) -> JobEntry<'_> {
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

    pub(super) fn ready_task(&self, key: TaskKey) -> Option<&Task> {
        self.slots.get(key.index())?.task.as_ref()
    }

    /// Stores the task `key` of `job`, which is ready.
    #[inline(always)]
    pub(super) fn push_ready(&mut self, job: JobId, key: TaskKey, task: Task) -> JobEntry<'_> {
        fill(&mut self.slots[key.index()].task, task);
        let mut entry = self.job(job);
        if let Some(family) = entry.family() {
            family.ready.push(key);
        }
        entry
    }

    /// Stores the task of a placeholder, which keeps its place among the ready tasks.
    pub(super) fn put_task(&mut self, key: TaskKey, task: Task) {
        fill(&mut self.slots[key.index()].task, task);
    }

    /// Forgets a child's placeholder.
    pub(super) fn remove_ready_child(&mut self, key: TaskKey) {
        let job = self.child(key).job;
        let extras = self.extras_of(job);
        if extras.cut_off.is_none() {
            extras.ready.remove(key);
        }
        self.remove_other_task(key);
    }

    /// Takes the ready task of `job` that has waited longest. If that is a placeholder, it stays.
    pub(super) fn pop_ready(&mut self, job: JobId) -> Pick {
        let first = self.job(job).family().map(|family| family.ready.front());
        let key = first.map_or(TaskKey::lead_of(job), |key| key.expect("a task is ready"));
        self.take_ready(job, key).map_or(Pick::Placeholder(key), Pick::Run)
    }

    /// Takes the task `key` of `job`, if it is ready and is no placeholder.
    pub(super) fn take_ready(&mut self, job: JobId, key: TaskKey) -> Option<Task> {
        let task = self.slots[key.index()].task.take()?;
        if let Some(family) = self.job(job).family() {
            family.ready.remove(key);
        }
        Some(task)
    }

    /// Takes the task out of its job's ready tasks, if it is there and has been aborted.
    pub(super) fn take_aborted(&mut self, key: TaskKey) -> Option<(JobId, Task)> {
        self.ready_task(key)
            .filter(|task| task.metadata().state.is_aborted() && !task.is_stopped())?;
        let job = self.job_of(key)?;
        Some((job, self.take_ready(job, key)?))
    }

    /// Marks `job` as cut off, and gives the keys of its tasks, none of which is ready any more.
    pub(super) fn cut_off(&mut self, job: JobId, why: CutOff) -> Vec<(TaskKey, Option<Task>)> {
        let extras = self.extras_of(job);
        extras.ready = Default::default();
        let was_whole = extras.cut_off.replace(why).is_none();
        let mut next = extras.newest_child;
        self.jobs_cut_off += usize::from(was_whole);
        let mut tasks = Vec::new();
        while let Some(key) = next {
            tasks.push((key, self.slots[key.index()].task.take()));
            next = self.child(key).older;
        }
        let JobEntry { lead, lead_is_alive, extras, .. } = self.job(job);
        let is_placeholder =
            extras.and_then(|extras| extras.pooled).is_some_and(|pooled| pooled.is_placeholder);
        if lead_is_alive || is_placeholder {
            tasks.push((TaskKey::lead_of(job), lead.take()));
        }
        tasks
    }

    /// Why the task's job has been cut off, if it has.
    #[inline]
    pub(super) fn why_cut_off(&mut self, key: TaskKey) -> Option<CutOff> {
        if self.jobs_cut_off == 0 {
            return None;
        }
        self.job(self.job_of(key)?).cut_off()
    }

    /// Notes that a task was cancelled. Its job counts as cancelled if that is its lead or, unless the
    /// job is parallel, its last task.
    pub(super) fn note_cancelled(&mut self, key: TaskKey) {
        let Some(id) = self.job_of(key) else { return };
        let is_lead = id == key.as_job() || self.child_kind(key) == Some(ChildKind::Lead);
        let mut job = self.job(id);
        if let Some(part) = job.part() {
            if is_lead {
                part.account.note_lead_cancelled();
            }
            return;
        }
        let is_last_child = job.family().is_some_and(|family| family.children == 1);
        if is_lead || (is_last_child && !job.lead_is_alive) {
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
        let slot = self.slots.remove(key.index());
        if let Role::Child(Child { job, newer, older, .. }) = slot.role {
            if let Some(older) = older {
                self.child(older).newer = newer;
            }
            match newer {
                Some(newer) => self.child(newer).older = older,
                None => self.extras_of(job).newest_child = older,
            }
            let family = self.extras_of(job);
            family.children -= 1;
            if family.children == 0 {
                family.ready.pop();
            }
        }
        slot.waker
    }

    #[inline(always)]
    pub(super) fn remove_job(&mut self, job: JobId) {
        self.jobs -= 1;
        if let Role::Lead(JobRecord { extras: Some(id), .. }) = self.slots.remove(job.index()).role
        {
            self.free_extras.push(id);
            let extras = &self.extras[index(id)];
            self.jobs_with_deadline -= usize::from(extras.may_be_shed());
            self.jobs_cut_off -= usize::from(extras.cut_off.is_some());
        }
    }

    /// Gives a waker for each unfinished task, and takes its runnable if it is ready. The slots stay.
    pub(super) fn take_ready_tasks(&mut self) -> impl Iterator<Item = (Waker, Option<Task>)> {
        self.slots.iter_mut().filter_map(|(_, slot)| Some((slot.waker.clone()?, slot.task.take())))
    }
}
