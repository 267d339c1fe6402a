//! Every live task and job. Nearly every job is one task, so the two share a slot.

use std::num::NonZeroU32;
use std::task::Waker;

use quantime_policies::{ClassId, JobId, Nanos};
use slab::Slab;

use super::record::{Extras, JobEntry, JobRecord, Phase, fill};
use crate::door::Places;
use crate::remote::{ShelfKey, Ticket};
use crate::task::Runnable;

/// The slot of a task. A job's id is the slot of its first task, its *lead*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TaskKey(u32);

impl TaskKey {
    #[inline]
    pub(crate) const fn new(index: u32) -> Self {
        Self(index)
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    pub(super) const fn leading(job: JobId) -> Self {
        Self(job.index() as u32)
    }

    /// The id of the job that this task leads, if it leads one.
    #[inline]
    pub(super) const fn as_job(self) -> JobId {
        JobId::new(self.0)
    }
}

#[derive(Default)]
pub(super) struct Table {
    slots: Slab<Slot>,
    extras: Vec<Extras>,
    /// Reusing them keeps their queues' memory, so that a spawn allocates only its task.
    free_extras: Vec<NonZeroU32>,
    arrivals: u64,
    departures: u64,
    /// How many jobs have one.
    deadlines: usize,
}

struct Slot {
    /// Lets abort and shutdown reach a blocked task. `None` for a stand-in, and a lead that its children outlive.
    waker: Option<Waker>,
    /// Here while a job's task is ready.
    runnable: Option<Runnable>,
    role: Role,
}

const _: () = assert!(size_of::<Slot>() <= 56, "a slot counts towards the memory of every task");

enum Role {
    Lead(JobRecord),
    Child(JobId),
    Service,
}

#[inline]
fn index(extras: NonZeroU32) -> usize {
    extras.get() as usize - 1
}

impl Table {
    #[inline(always)]
    fn insert(&mut self, waker: Option<Waker>, role: Role) -> TaskKey {
        assert!(self.slots.len() <= Ticket::MAX_KEY, "a core holds at most 2^29 tasks");
        let slot = Slot { waker, runnable: None, role };
        TaskKey(self.slots.insert(slot) as u32)
    }

    pub(super) fn insert_service(&mut self, runnable: &Runnable) -> TaskKey {
        self.insert(Some(runnable.waker()), Role::Service)
    }

    /// Adds a job that is new to the policy, with the `waker` of its lead.
    #[inline]
    pub(super) fn insert_job(
        &mut self,
        waker: Option<Waker>,
        class: ClassId,
        size: Option<Nanos>,
        units: Option<u64>,
        deadline: Option<Nanos>,
    ) -> TaskKey {
        self.arrivals += 1;
        let record = JobRecord {
            order: self.arrivals,
            age: Nanos::ZERO,
            time_runnable: Default::default(),
            extras: (size.is_some() || units.is_some() || deadline.is_some())
                .then(|| self.new_extras(size, units, deadline)),
            class,
            phase: Phase::New,
            comebacks: Default::default(),
        };
        self.insert(waker, Role::Lead(record))
    }

    /// Adds a task to `job`. If it is the only child, the lead is being polled, so is not ready.
    pub(super) fn insert_child(&mut self, runnable: &Runnable, job: JobId) -> TaskKey {
        let key = self.insert(Some(runnable.waker()), Role::Child(job));
        let extras = self.extras_of(job);
        extras.children += 1;
        if extras.deadline.is_some() {
            extras.members.insert(key);
        }
        key
    }

    /// The extras of `job`, which it is given if it has none.
    pub(super) fn extras_of(&mut self, job: JobId) -> &mut Extras {
        let extras =
            self.job(job).record.extras.unwrap_or_else(|| self.new_extras(None, None, None));
        self.job(job).record.extras = Some(extras);
        &mut self.extras[index(extras)]
    }

    fn new_extras(
        &mut self,
        size: Option<Nanos>,
        units: Option<u64>,
        deadline: Option<Nanos>,
    ) -> NonZeroU32 {
        let id = self.free_extras.pop().unwrap_or_else(|| {
            self.extras.push(Extras::default());
            NonZeroU32::MIN.saturating_add(self.extras.len() as u32 - 1)
        });
        let extras = &mut self.extras[index(id)];
        extras.size = size;
        extras.units = units;
        extras.deadline = deadline;
        extras.site = None;
        extras.shelved = None;
        extras.blocked = Nanos::ZERO;
        extras.is_dropped = false;
        extras.is_cancelled = false;
        extras.is_reported = false;
        extras.may_move = false;
        extras.has_moved = false;
        self.deadlines += usize::from(deadline.is_some());
        id
    }

    /// Where the task of `job` is, if that is a stand-in.
    pub(super) fn shelf_key(&mut self, job: JobId) -> Option<ShelfKey> {
        self.find_job(job)?.extras?.shelved.map(|(key, _)| key)
    }

    /// Gives a stand-in its task, which is ready.
    pub(super) fn embody(&mut self, job: JobId, runnable: Runnable) {
        let slot = &mut self.slots[job.index()];
        (slot.waker, slot.runnable) = (Some(runnable.waker()), Some(runnable));
    }

    /// Every key is below it.
    pub(super) fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    #[inline]
    pub(super) fn any_deadline(&self) -> bool {
        self.deadlines > 0
    }

    /// Gives a waker for each task of `job`.
    pub(super) fn mark_dropped(&mut self, job: JobId) -> impl Iterator<Item = Waker> {
        let extras = self.extras_of(job);
        assert!(extras.deadline.is_some(), "the policy shed a job that has no deadline");
        extras.is_dropped = true;
        let mut keys: Vec<TaskKey> = extras.members.drain().collect();
        keys.push(TaskKey::leading(job));
        // A run on an injected clock must not depend on the order of a hash set.
        keys.sort_unstable_by_key(|key| key.0);
        keys.into_iter().filter_map(|key| self.waker(key))
    }

    /// The job that a task belongs to. `None` for a service.
    #[inline]
    pub(super) fn job_of(&self, key: TaskKey) -> Option<JobId> {
        match self.slots[key.index()].role {
            Role::Lead(_) => Some(key.as_job()),
            Role::Child(job) => Some(job),
            Role::Service => None,
        }
    }

    /// A job that a policy named, and so may not exist.
    #[inline(always)]
    pub(super) fn find_job(&mut self, id: JobId) -> Option<JobEntry<'_>> {
        let Slot { waker, runnable, role: Role::Lead(record) } = self.slots.get_mut(id.index())?
        else {
            return None;
        };
        let extras = record.extras.and_then(|extras| self.extras.get_mut(index(extras)));
        Some(JobEntry { id, record, lead: runnable, lead_is_alive: waker.is_some(), extras })
    }

    #[inline(always)]
    pub(super) fn job(&mut self, id: JobId) -> JobEntry<'_> {
        self.find_job(id).expect("a job's slot holds its record")
    }

    /// Notes that task `key` of `job` is ready.
    #[inline(always)]
    pub(super) fn push_ready(
        &mut self,
        job: JobId,
        key: TaskKey,
        runnable: Runnable,
    ) -> JobEntry<'_> {
        fill(&mut self.slots[key.index()].runnable, runnable);
        let mut entry = self.job(job);
        if let Some(family) = entry.family() {
            family.ready.push(key);
        }
        entry
    }

    /// The ready task of `job` that has waited longest.
    pub(super) fn pop_ready(&mut self, job: JobId) -> Option<Runnable> {
        let slot = match self.job(job).family() {
            Some(family) => family.ready.pop()?.index(),
            None => job.index(),
        };
        self.slots[slot].runnable.take()
    }

    /// Takes the task out of its job's ready tasks, if it is there and has been aborted.
    pub(super) fn take_aborted(&mut self, key: TaskKey) -> Option<(JobId, Runnable)> {
        let slot = self.slots.get_mut(key.index())?;
        let runnable = slot.runnable.take_if(|runnable| runnable.metadata().ticket.is_aborted())?;
        let job = self.job_of(key)?;
        if let Some(family) = self.job(job).family() {
            family.ready.remove(key);
        }
        Some((job, runnable))
    }

    pub(super) fn waker(&self, key: TaskKey) -> Option<Waker> {
        self.slots.get(key.index())?.waker.clone()
    }

    pub(super) fn take_waker(&mut self, key: TaskKey) -> Option<Waker> {
        self.slots[key.index()].waker.take()
    }

    #[cfg(feature = "tokio")]
    pub(super) fn any_task(&self) -> bool {
        !self.slots.is_empty()
    }

    /// The order of the job that arrived last.
    pub(super) fn last_order(&self) -> u64 {
        self.arrivals
    }

    /// Forgets a task that has ended. A lead's slot stays until `remove_job`.
    #[inline]
    pub(super) fn remove_task(&mut self, key: TaskKey) -> Option<Waker> {
        let slot = &mut self.slots[key.index()];
        match slot.role {
            Role::Lead(_) => return slot.waker.take(),
            Role::Child(job) => {
                let family = self.job(job).extras.expect("a child's job counts it");
                family.children -= 1;
                if family.deadline.is_some() {
                    family.members.remove(&key);
                }
                if family.children == 0 {
                    family.ready.pop();
                }
            }
            Role::Service => {}
        }
        self.slots.remove(key.index()).waker
    }

    #[inline]
    pub(super) fn remove_job(&mut self, job: JobId) -> Option<Box<Places>> {
        self.departures += 1;
        let Role::Lead(JobRecord { extras: Some(id), .. }) = self.slots.remove(job.index()).role
        else {
            return None;
        };
        self.free_extras.push(id);
        let extras = &mut self.extras[index(id)];
        self.deadlines -= usize::from(extras.deadline.is_some());
        extras.places.take()
    }

    pub(super) fn any_job(&self) -> bool {
        self.arrivals > self.departures
    }

    /// The keys of the tasks that belong to jobs. A lead that has ended is among them.
    pub(super) fn job_tasks(&self) -> Vec<TaskKey> {
        let tasks = self.slots.iter().filter(|(_, slot)| !matches!(slot.role, Role::Service));
        tasks.map(|(index, _)| TaskKey(index as u32)).collect()
    }

    pub(super) fn ready_task(&self, key: TaskKey) -> Option<&Runnable> {
        self.slots.get(key.index())?.runnable.as_ref()
    }

    pub(super) fn take_all_places(&mut self) -> Vec<Places> {
        self.extras
            .iter_mut()
            .filter_map(|extras| extras.places.take())
            .map(|places| *places)
            .collect()
    }

    pub(super) fn into_tasks(self) -> impl Iterator<Item = (Waker, Option<Runnable>)> {
        self.slots.into_iter().filter_map(|(_, slot)| Some((slot.waker?, slot.runnable)))
    }
}
