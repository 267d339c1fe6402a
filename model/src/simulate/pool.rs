//! Several cores, which share jobs by the rules of [`quantime_policies::pool`].
//!
//! A core's clock lags the pool's until the core is attended to, so an event touches few cores.
//! While a core pays for a switch, its clock is ahead.

mod core_set;
mod event_queue;
mod workers;

use std::cell::RefCell;
use std::rc::Rc;

use quantime_policies::admission::AdmissionControl;
use quantime_policies::pool::patience;
use quantime_policies::{JobId, Nanos};

use self::event_queue::EventQueue;
use self::workers::Workers;
use super::core::{Core, Duty, Record};
use super::ledger::{Departure, Fate, Ledger};
use super::part::ParallelJob;
use crate::{Arrival, Workload};

/// What a core remembers from one event to the next.
#[derive(Clone, Copy)]
struct CoreState {
    has_ended_a_job: bool,
    /// When a started job will have waited long enough, while another core idles, to move there.
    move_at: Option<Nanos>,
    last_moved: JobId,
}

pub(super) struct Pool<'a> {
    workload: &'a Workload,
    admission: Option<&'a AdmissionControl>,
    has_parallel_jobs: bool,
    workers: Workers<'a>,
    states: Vec<CoreState>,
    events: EventQueue,
    now: Nanos,
}

impl<'a> Pool<'a> {
    pub(super) fn new(
        cores: Vec<Core<'a>>,
        admission: Option<&'a AdmissionControl>,
        workload: &'a Workload,
    ) -> Self {
        let state = CoreState { has_ended_a_job: false, move_at: None, last_moved: JobId::new(0) };
        Self {
            workload,
            admission,
            has_parallel_jobs: workload.has_parallel_jobs(),
            states: vec![state; cores.len()],
            events: EventQueue::new(cores.len()),
            workers: Workers::new(cores, workload.classes().len()),
            now: Nanos::ZERO,
        }
    }

    pub(super) fn now(&self) -> Nanos {
        self.now
    }

    pub(super) fn switches(&self) -> u64 {
        self.workers.cores().map(|core| core.switches).sum()
    }

    /// Goes to the next event, and says whether there was one.
    pub(super) fn step(
        &mut self,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) -> bool {
        let arrival = ledger.next_arrival().map(Nanos::from_seconds);
        // Jobs that arrive at one moment are all placed before any core chooses among them.
        let due = self.events.first().filter(|due| arrival.is_none_or(|time| due.0 < time));
        let Some(time) = due.map(|due| due.0).or(arrival) else { return false };
        ledger.wait((time - self.now).seconds());
        self.now = time;
        if let Some((_, core)) = due {
            self.catch_up(core, ledger);
            self.choose(core, ledger);
            if self.has_parallel_jobs {
                self.share_tasks(core, ledger);
            }
            self.plan(core);
        } else {
            let mut record = Record::new(ledger.arrive(), self.workload);
            if let Some(admission) = self.admission
                && !record.reserve(admission, self.workload, time)
            {
                ledger.depart(record.job, 0.0, Fate::Refused);
                return true;
            }
            let core = self.workers.core_for(record.class());
            self.catch_up(core, ledger);
            self.give(core, record);
        }
        true
    }

    fn give(&mut self, core: usize, record: Record) {
        self.workers.admit(core, record);
        self.events.set(core, Some(self.now));
    }

    /// One slice is enough, since the pool's time never passes a core's next event.
    fn catch_up(
        &mut self,
        core: usize,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) {
        if self.workers[core].now > self.now {
            return;
        }
        if self.workers[core].duty() == Duty::Serve {
            let slice = self.workers.serve(core, self.now);
            ledger.work(slice.span.seconds(), slice.speed);
            if let Some(job) = slice.finished {
                self.end(core, job, Fate::Finished, ledger);
            }
        }
        self.workers[core].now = self.now;
    }

    fn end(
        &mut self,
        core: usize,
        job: JobId,
        fate: Fate,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) {
        let parallel =
            self.workers[core].record(job).part.as_ref().map(|part| Rc::clone(&part.job));
        let ended = match parallel {
            Some(parallel) => self.end_part(core, job, &parallel, fate),
            None => Some((self.workers.depart(core, job, fate != Fate::Finished), fate)),
        };
        if let Some((record, fate)) = ended {
            self.workers[core].report(&record, fate, self.now, ledger);
            self.states[core].has_ended_a_job = true;
        }
    }

    /// Ends the `part` of `job` on `core`. If it was the last, this gives it and the job's fate.
    fn end_part(
        &mut self,
        core: usize,
        part: JobId,
        job: &RefCell<ParallelJob>,
        fate: Fate,
    ) -> Option<(Record, Fate)> {
        if fate != Fate::Finished {
            self.cancel_other_parts(core, &mut job.borrow_mut(), fate);
        }
        let (is_last, fate) = (job.borrow().parts.len() == 1, job.borrow().fate);
        let record = self.workers.depart_part(core, part, is_last, fate != Fate::Finished);
        if is_last {
            return Some((record, fate));
        }
        // Passing a task takes no time, so the next one is here before this core chooses a job.
        let home = job.borrow().home;
        let sender = job.borrow().parts.get(&home).copied();
        if fate == Fate::Finished
            && let Some(sender) = sender.filter(|&id| !self.workers[home].record(id).is_queued())
            && let Some(next) = self.workers[home].take_spare(sender)
        {
            self.workers.admit(core, next);
        }
        None
    }

    /// Gives `job` the `fate` of its part on `core`, unless another part was cancelled first.
    fn cancel_other_parts(&mut self, core: usize, job: &mut ParallelJob, fate: Fate) {
        if job.fate != Fate::Finished {
            return;
        }
        job.fate = fate;
        for (&other, &part) in job.parts.iter().filter(|&(&other, _)| other != core) {
            self.workers[other].cancel_at(part, self.now);
            self.events.set(other, Some(self.now));
        }
    }

    /// Sends the ready tasks of `core` to idle cores, and its running job's spare tasks to cores with no part of it.
    fn share_tasks(
        &mut self,
        core: usize,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) {
        self.workers.split_running(core);
        while let Some(idle) = self.workers.any_idle()
            && let Some(part) = self.workers.take_ready_task(core)
        {
            self.give(idle, part);
        }
        let mut last = core;
        while let Some((sender, other)) = self.next_receiver(core, last)
            && let Some(part) = self.workers[core].take_spare(sender)
        {
            self.catch_up(other, ledger);
            self.give(other, part);
            last = other;
        }
        self.workers.note_ready_tasks(core);
    }

    /// The part that runs on `core` with a spare task, and the first core after `last` with no part of its job.
    fn next_receiver(&self, core: usize, last: usize) -> Option<(JobId, usize)> {
        let sender = self.workers[core].running().filter(|record| record.has_spare())?;
        let (job, cores) = (sender.part.as_ref()?.job.borrow(), self.states.len());
        if job.parts.len() == cores {
            return None;
        }
        let mut others = (1..cores).map(|offset| (last + offset) % cores);
        Some((sender.state.id, others.find(|other| !job.parts.contains_key(other))?))
    }

    /// Leaves `core` with a turn open, or idle with no unstarted job or ready task anywhere.
    fn choose(
        &mut self,
        core: usize,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) {
        if self.workers[core].now == self.now {
            while let Some(job) = self.workers[core].fire_timers() {
                self.end(core, job, Fate::GivenUp, ledger);
            }
            self.workers[core].close_turn();
            self.workers[core].serve_sockets(ledger, |ledger, cost| ledger.work(cost, 0.0));
        }
        while self.workers[core].running().is_none() {
            let has_ended_a_job = std::mem::take(&mut self.states[core].has_ended_a_job);
            let load = self.workers.load(core);
            if load.runnable == 0 {
                self.workers.steal_or_park(core);
            } else if has_ended_a_job && load.unstarted == 0 {
                self.workers.steal_nearby(core);
            }
            if self.workers[core].duty() == Duty::Idle {
                return self.workers[core]
                    .serve_sockets(ledger, |ledger, cost| ledger.work(cost, 0.0));
            } else if let Some(job) = self.workers[core].shed() {
                self.end(core, job, Fate::Dropped, ledger);
            } else if let Some(lost) = self.workers[core].open_turn() {
                ledger.work(lost.seconds(), 0.0);
            }
        }
        self.workers.note_running(core);
    }

    /// Sets when `core` next needs attention.
    fn plan(&mut self, core: usize) {
        let move_at = self.migrate_if_due(core);
        self.states[core].move_at = move_at;
        if self.workers[core].duty() != Duty::Idle {
            let next = self.workers[core].next_event().min(move_at.unwrap_or(Nanos::MAX));
            return self.events.set(core, Some(next));
        }
        let timer = self.workers[core].next_timer.max(self.workers[core].now);
        self.events.set(core, Some(timer).filter(|&time| time < Nanos::MAX));
        // That core may be in a long turn, and its patience runs from when it sees this one idle.
        if let Some(crowded) = self.workers.crowded_near(core) {
            self.events.set(crowded, Some(self.now));
        }
    }

    /// Moves a started job to an idle core if it has waited long enough, and gives the time at which to look again.
    fn migrate_if_due(&mut self, core: usize) -> Option<Nanos> {
        if self.workers[core].runnable() < 2 {
            return None;
        }
        let idle = self.workers.any_idle()?;
        let afresh = self.now + patience(self.workers[core].policy());
        let move_at = self.states[core].move_at.unwrap_or(afresh);
        if self.now < move_at {
            return Some(move_at);
        }
        let job = self.workers[core].queued_after(self.states[core].last_moved)?;
        self.states[core].last_moved = job;
        let record = self.workers.withdraw(core, job);
        self.give(idle, record);
        Some(afresh)
    }
}
