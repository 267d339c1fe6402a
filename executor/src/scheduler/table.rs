//! What the executor keeps for each task and each job.
//!
//! Nearly every job is one task, so the two share a slot, and what few jobs
//! need is kept apart in `Extras`.

use std::num::NonZeroU32;
use std::task::Waker;

use quantime_policies::{ClassId, Fifo, JobId, JobState, Nanos};
use slab::Slab;

use super::sideline::Comebacks;
use crate::remote::Ticket;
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
}

#[derive(Default)]
pub(super) struct Table {
    slots: Slab<Slot>,
    extras: Vec<Extras>,
    /// Reusing them keeps their queues' memory, so that a spawn allocates only its task.
    free_extras: Vec<NonZeroU32>,
    arrivals: u64,
}

struct Slot {
    /// Lets abort and shutdown reach a blocked task. `None` for a lead that its children outlive.
    waker: Option<Waker>,
    /// Here while a job's task is ready.
    runnable: Option<Runnable>,
    role: Role,
}

const _: () = assert!(size_of::<Slot>() <= 56, "a slot counts towards the memory of every task");

pub(super) enum Role {
    Lead(JobRecord),
    Child(JobId),
    Service,
}

pub(super) struct JobRecord {
    order: u64,
    pub(super) age: Nanos,
    pub(super) runnable: Stopwatch,
    /// One more than an index into `Table::extras`.
    extras: Option<NonZeroU32>,
    pub(super) class: ClassId,
    pub(super) phase: Phase,
    pub(super) comebacks: Comebacks,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// No task is ready.
    Blocked,
    /// The policy has it in its queue.
    Queued,
    /// It has the open turn.
    Running,
    /// A task is ready, but the policy takes the job to be blocked.
    Sidelined,
}

#[derive(Default)]
struct Extras {
    size: Option<Nanos>,
    children: u32,
    /// The job's ready tasks, the lead among them. Used only while there are children.
    ready: Fifo<TaskKey>,
}

/// Adds up spans in one word: the starts are subtracted and the stops added.
#[derive(Clone, Copy, Default)]
pub(super) struct Stopwatch(i64);

impl Stopwatch {
    #[inline]
    pub(super) fn start(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_sub_unsigned(now.get());
    }

    #[inline]
    pub(super) fn stop(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_add_unsigned(now.get());
    }

    /// The total of a stopwatch that is running.
    pub(super) fn total(mut self, now: Nanos) -> Nanos {
        self.stop(now);
        Nanos::new(self.0.try_into().unwrap_or(0))
    }
}

#[inline]
fn index(extras: NonZeroU32) -> usize {
    extras.get() as usize - 1
}

impl Table {
    #[inline]
    pub(super) fn insert(&mut self, runnable: &Runnable, role: Role) -> TaskKey {
        assert!(self.slots.len() <= Ticket::MAX_KEY, "an executor holds at most 2^30 tasks");
        let slot = Slot { waker: Some(runnable.waker()), runnable: None, role };
        TaskKey(self.slots.insert(slot) as u32)
    }

    /// Adds a job that is blocked, with `runnable` as its lead.
    #[inline]
    pub(super) fn insert_job(
        &mut self,
        runnable: &Runnable,
        class: ClassId,
        size: Option<Nanos>,
    ) -> TaskKey {
        self.arrivals += 1;
        let record = JobRecord {
            order: self.arrivals,
            age: Nanos::ZERO,
            runnable: Stopwatch::default(),
            extras: size.map(|size| self.new_extras(Some(size))),
            class,
            phase: Phase::Blocked,
            comebacks: Comebacks::default(),
        };
        self.insert(runnable, Role::Lead(record))
    }

    /// Adds a task to `job`. If it is the only child, the lead is being polled, so is not ready.
    pub(super) fn insert_child(&mut self, runnable: &Runnable, job: JobId) -> TaskKey {
        let extras = self.record(job).extras.unwrap_or_else(|| self.new_extras(None));
        self.record_mut(job).extras = Some(extras);
        self.extras[index(extras)].children += 1;
        self.insert(runnable, Role::Child(job))
    }

    fn new_extras(&mut self, size: Option<Nanos>) -> NonZeroU32 {
        let extras = self.free_extras.pop().unwrap_or_else(|| {
            self.extras.push(Extras::default());
            NonZeroU32::MIN.saturating_add(self.extras.len() as u32 - 1)
        });
        self.extras[index(extras)].size = size;
        extras
    }

    /// The job that a task belongs to. `None` for a service.
    #[inline]
    pub(super) fn job_of(&self, key: TaskKey) -> Option<JobId> {
        match self.slots[key.index()].role {
            Role::Lead(_) => Some(JobId::new(key.0)),
            Role::Child(job) => Some(job),
            Role::Service => None,
        }
    }

    /// The record of a job that a policy named, and so may not exist.
    #[inline]
    pub(super) fn find_mut(&mut self, job: JobId) -> Option<&mut JobRecord> {
        match &mut self.slots.get_mut(job.index())?.role {
            Role::Lead(record) => Some(record),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn record_mut(&mut self, job: JobId) -> &mut JobRecord {
        self.find_mut(job).expect("a job's slot holds its record")
    }

    #[inline]
    pub(super) fn record(&self, job: JobId) -> &JobRecord {
        match &self.slots[job.index()].role {
            Role::Lead(record) => record,
            _ => unreachable!("a job's slot holds its record"),
        }
    }

    /// The job as the policy sees it.
    #[inline]
    pub(super) fn state(&self, job: JobId) -> JobState {
        let record = self.record(job);
        let mut state = JobState::new(job, record.order);
        (state.class, state.age) = (record.class, record.age);
        state.size = record.extras.and_then(|extras| self.extras[index(extras)].size);
        state
    }

    /// The extras of `job`, if it has children.
    #[inline]
    fn family(&mut self, job: JobId) -> Option<&mut Extras> {
        let extras = self.record(job).extras?;
        Some(&mut self.extras[index(extras)]).filter(|extras| extras.children > 0)
    }

    #[inline]
    pub(super) fn push_ready(&mut self, job: JobId, key: TaskKey, runnable: Runnable) {
        let previous = self.slots[key.index()].runnable.replace(runnable);
        // A task has one runnable, so there is nothing to drop, and no need to check.
        debug_assert!(previous.is_none());
        std::mem::forget(previous);
        if let Some(family) = self.family(job) {
            family.ready.push(key);
        }
    }

    #[inline]
    pub(super) fn pop_ready(&mut self, job: JobId) -> Option<Runnable> {
        let slot = match self.family(job) {
            Some(family) => family.ready.pop()?.index(),
            None => job.index(),
        };
        self.slots[slot].runnable.take()
    }

    #[inline]
    pub(super) fn has_ready(&mut self, job: JobId) -> bool {
        match self.family(job) {
            Some(family) => !family.ready.is_empty(),
            None => self.slots[job.index()].runnable.is_some(),
        }
    }

    /// Takes the task out of its job's ready tasks, if it is there and has been aborted.
    pub(super) fn take_aborted(&mut self, key: TaskKey) -> Option<(JobId, Runnable)> {
        let slot = self.slots.get_mut(key.index())?;
        let runnable = slot.runnable.take_if(|runnable| runnable.metadata().ticket.is_aborted())?;
        let job = self.job_of(key)?;
        if let Some(family) = self.family(job) {
            family.ready.remove(key);
        }
        Some((job, runnable))
    }

    pub(super) fn waker(&self, key: TaskKey) -> Option<Waker> {
        self.slots.get(key.index())?.waker.clone()
    }

    /// Forgets a task that has ended. A lead's slot stays until `remove_job`.
    #[inline]
    pub(super) fn remove_task(&mut self, key: TaskKey) -> Option<Waker> {
        let slot = &mut self.slots[key.index()];
        match slot.role {
            Role::Lead(_) => return slot.waker.take(),
            Role::Child(job) => {
                let family = self.family(job).expect("a child's job counts it");
                family.children -= 1;
                if family.children == 0 {
                    family.ready.pop();
                }
            }
            Role::Service => {}
        }
        self.slots.remove(key.index()).waker
    }

    #[inline]
    pub(super) fn has_tasks(&mut self, job: JobId) -> bool {
        self.slots[job.index()].waker.is_some() || self.family(job).is_some()
    }

    #[inline]
    pub(super) fn remove_job(&mut self, job: JobId) {
        if let Role::Lead(JobRecord { extras: Some(extras), .. }) =
            self.slots.remove(job.index()).role
        {
            self.free_extras.push(extras);
        }
    }

    pub(super) fn into_tasks(self) -> impl Iterator<Item = (Waker, Option<Runnable>)> {
        self.slots.into_iter().filter_map(|(_, slot)| Some((slot.waker?, slot.runnable)))
    }
}
