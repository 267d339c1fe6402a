//! The cores of a pool, and which jobs each has.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use quantime_policies::pool::{Load, least_loaded, nearby};
use quantime_policies::{JobId, Nanos};

use super::core_set::CoreSet;
use crate::simulate::core::{Core, Record, Slice};

struct Worker<'a> {
    core: Core<'a>,
    /// Its jobs that have not started, by their order of arrival here.
    steal_queue: BTreeMap<u64, JobId>,
    /// Its parts of parallel jobs, by their order.
    parts: BTreeMap<u64, JobId>,
    /// For each class, the pool's `usage` when this core last added to it.
    seen: Vec<Nanos>,
}

/// Jobs come and go through its methods, which keep the steal queues and the lists of parts in step with the cores.
pub(super) struct Workers<'a> {
    workers: Vec<Worker<'a>>,
    idle: CoreSet,
    /// The cores with a job in their steal queue.
    stealable: CoreSet,
    /// The cores that had a ready task when they last chose a job. It may have been taken since.
    with_ready_task: CoreSet,
    /// Arrivals at any core. One count for the pool lets a part keep its job's order on every core.
    admitted: u64,
    weighs_classes: bool,
    /// The CPU time of each class on all cores, if they are weighed.
    usage: Vec<Nanos>,
    /// The core whose turn it is to get a job: of each class if they are weighed, or else of any.
    turns: Vec<usize>,
}

impl<'a> Workers<'a> {
    pub(super) fn new(cores: Vec<Core<'a>>, classes: usize) -> Self {
        let mut idle = CoreSet::new(cores.len());
        (0..cores.len()).for_each(|core| idle.set(core, true));
        let worker = |core| Worker {
            core,
            steal_queue: BTreeMap::new(),
            parts: BTreeMap::new(),
            seen: vec![Nanos::ZERO; classes],
        };
        Self {
            idle,
            stealable: CoreSet::new(cores.len()),
            with_ready_task: CoreSet::new(cores.len()),
            admitted: 0,
            weighs_classes: cores[0].policy().weighs_classes(),
            usage: vec![Nanos::ZERO; classes],
            turns: vec![0; classes],
            workers: cores.into_iter().map(worker).collect(),
        }
    }

    pub(super) fn cores(&self) -> impl Iterator<Item = &Core<'a>> {
        self.workers.iter().map(|worker| &worker.core)
    }

    pub(super) fn load(&self, core: usize) -> Load {
        let Worker { core, steal_queue, .. } = &self.workers[core];
        Load { unstarted: steal_queue.len(), runnable: core.runnable() }
    }

    pub(super) fn any_idle(&self) -> Option<usize> {
        self.idle.first()
    }

    /// For a new job, which comes from outside the pool.
    pub(super) fn core_for(&mut self, class: usize) -> usize {
        let (cores, idle) = (self.workers.len(), self.any_idle());
        if self.weighs_classes {
            let core = idle.unwrap_or(self.turns[class]);
            self.turns[class] = (core + 1) % cores;
            return core;
        }
        idle.unwrap_or_else(|| {
            let first = self.turns[0];
            self.turns[0] = (first + 1) % cores;
            least_loaded(cores, first, |core| self.load(core))
        })
    }

    /// As on an executor, a job from another core is the youngest here, but a part ranks by its job's arrival.
    pub(super) fn admit(&mut self, core: usize, mut record: Record) {
        self.admitted += 1;
        let first_order = *record.first_order.get_or_insert(self.admitted);
        let order = if record.part.is_some() { first_order } else { self.admitted };
        let (worker, has_started) = (&mut self.workers[core], record.has_started());
        self.idle.set(core, false);
        let state = worker.core.admit(record, order);
        if !has_started {
            worker.steal_queue.insert(state.order, state.id);
            self.stealable.set(core, true);
        } else if state.is_parallel {
            self.list_part(core, state.id);
        }
    }

    fn list_part(&mut self, core: usize, job: JobId) {
        let worker = &mut self.workers[core];
        let record = worker.core.record(job);
        if let Some(part) = &record.part {
            part.job.borrow_mut().parts.insert(core, job);
            worker.parts.insert(record.state.order, job);
        }
    }

    pub(super) fn depart(&mut self, core: usize, job: JobId, is_cancelled: bool) -> Record {
        let record = self[core].depart(job, is_cancelled);
        self.forget(core, record)
    }

    pub(super) fn depart_part(
        &mut self,
        core: usize,
        job: JobId,
        is_last: bool,
        is_cancelled: bool,
    ) -> Record {
        let record = self[core].depart_part(job, is_last, is_cancelled);
        self.forget(core, record)
    }

    pub(super) fn withdraw(&mut self, core: usize, job: JobId) -> Record {
        let record = self[core].withdraw(job);
        self.forget(core, record)
    }

    fn forget(&mut self, core: usize, record: Record) -> Record {
        self.remove_from_steal_queue(core, record.state.order);
        if let Some(part) = &record.part {
            part.job.borrow_mut().parts.remove(&core);
            self.workers[core].parts.remove(&record.state.order);
        }
        record
    }

    fn remove_from_steal_queue(&mut self, core: usize, order: u64) {
        let steal_queue = &mut self.workers[core].steal_queue;
        if steal_queue.remove(&order).is_some() {
            self.stealable.set(core, !steal_queue.is_empty());
        }
    }

    /// `core` has begun a turn, or goes on with one.
    pub(super) fn note_running(&mut self, core: usize) {
        if let Some(order) = self[core].running().map(|record| record.state.order) {
            self.remove_from_steal_queue(core, order);
            // A job may have woken on an idle core.
            self.idle.set(core, false);
        }
    }

    /// As [`Core::serve`], with the class charged for its time on the other cores too.
    pub(super) fn serve(&mut self, core: usize, until: Nanos) -> Slice {
        let cores = self.workers.len();
        let Worker { core, seen, .. } = &mut self.workers[core];
        let Some(class) = core.running().map(Record::class).filter(|_| self.weighs_classes) else {
            return core.serve(until);
        };
        core.used_elsewhere(self.usage[class] - seen[class], cores);
        let slice = core.serve(until);
        self.usage[class] += slice.span;
        seen[class] = self.usage[class];
        slice
    }

    /// Gives `core` the oldest unstarted job of a core near it, if there is one.
    pub(super) fn steal_nearby(&mut self, core: usize) {
        let from = nearby(self.workers.len(), core).find(|&other| self.load(other).unstarted > 0);
        self.steal(core, from);
    }

    /// Gives `core`, which has no job, an unstarted job or a ready task of any core, or else marks it idle.
    pub(super) fn steal_or_park(&mut self, core: usize) {
        self.idle.set(core, true);
        self.steal(core, self.stealable.first_from(core));
        while self[core].runnable() == 0
            && let Some(from) = self.with_ready_task.first_from(core)
        {
            if let Some(part) = self.take_ready_task(from) {
                self.admit(core, part);
            }
            self.note_ready_tasks(from);
        }
    }

    /// Splits the job that `core` has just started, if its class has several tasks.
    pub(super) fn split_running(&mut self, core: usize) {
        if let Some(job) = self[core].split_running(core).map(|record| record.state.id) {
            self.list_part(core, job);
        }
    }

    /// The oldest part on `core` with a task that the core is not running, nor about to run.
    fn part_with_ready_task(&self, core: usize) -> Option<JobId> {
        let Worker { core, parts, .. } = &self.workers[core];
        let is_ready =
            |record: &Record| record.has_spare() || (record.is_queued() && core.runnable() > 1);
        parts.values().copied().find(|&job| is_ready(core.record(job)))
    }

    /// Takes a ready task from `core`, as a part for an idle core.
    pub(super) fn take_ready_task(&mut self, core: usize) -> Option<Record> {
        let job = self.part_with_ready_task(core)?;
        Some(self[core].take_spare(job).unwrap_or_else(|| self.withdraw(core, job)))
    }

    /// Tells the cores that become idle whether `core` has a ready task.
    pub(super) fn note_ready_tasks(&mut self, core: usize) {
        self.with_ready_task.set(core, self.part_with_ready_task(core).is_some());
    }

    fn steal(&mut self, core: usize, from: Option<usize>) {
        if let Some(from) = from
            && let Some((_, &job)) = self.workers[from].steal_queue.first_key_value()
        {
            let record = self.withdraw(from, job);
            self.admit(core, record);
        }
    }

    /// A core near `core` with more jobs than it can run at once.
    pub(super) fn crowded_near(&self, core: usize) -> Option<usize> {
        nearby(self.workers.len(), core).find(|&other| self[other].runnable() > 1)
    }
}

impl<'a> Index<usize> for Workers<'a> {
    type Output = Core<'a>;

    fn index(&self, core: usize) -> &Core<'a> {
        &self.workers[core].core
    }
}

impl IndexMut<usize> for Workers<'_> {
    fn index_mut(&mut self, core: usize) -> &mut Self::Output {
        &mut self.workers[core].core
    }
}
