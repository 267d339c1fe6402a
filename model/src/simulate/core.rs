//! One core and its [`Policy`] in virtual time, with the calls that an executor would make.

use std::collections::{BTreeMap, BTreeSet};

use quantime_policies::admission::{AdmissionControl, Reservation, Verdict};
use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos, Policy};
use slab::Slab;

use super::ledger::{Departure, Fate, Job, Ledger};
use super::part::Part;
use super::polls::{HAND_OVER, Polls, in_ticks};
use super::slowing::{Slowing, WorkingSet};
use super::sockets::{Answer, Served, Sockets};
use super::stretches::{Stretches, Wake};
use crate::discipline::add_class;
use crate::{Arrival, Workload};

/// The work between two checkpoints, in nanoseconds, for a policy that measures speed by them.
const CHECKPOINT_EVERY: u64 = 5_000;

#[derive(Clone, Copy)]
enum Memory {
    Unstarted,
    Here(WorkingSet),
    /// In the cache of the core that the job came from.
    Elsewhere,
}

/// A job, or a part of a parallel job, on a core or between two.
pub(super) struct Record {
    pub(super) job: Job,
    pub(super) state: JobState,
    /// The order with which it came to its first core of a pool.
    pub(super) first_order: Option<u64>,
    /// It is set once the job has been split into tasks.
    pub(super) part: Option<Box<Part>>,
    arrived_at: Nanos,
    /// How long its request waited in the socket.
    unread: Nanos,
    /// When its client gives up, or when another part of the job was cancelled.
    cancel_at: Option<Nanos>,
    /// In nanoseconds at full speed. It is that of the current stretch, or of a part's current task.
    work_left: f64,
    /// It is set if the job has waits.
    stretches: Option<Box<Stretches>>,
    polls: Polls,
    memory: Memory,
    is_queued: bool,
    /// It holds the job's place in the backlog until the job leaves.
    reservation: Option<Reservation>,
}

impl Record {
    #[inline]
    pub(super) fn new(job @ (index, arrival): Job, workload: &Workload) -> Self {
        let (arrived_at, size) =
            (Nanos::from_seconds(arrival.time), Nanos::from_seconds(arrival.size));
        // The core that admits it gives it an id, an order and a class.
        let mut state = JobState::new(JobId::new(0), 0);
        state.size = Some(size);
        let class = &workload.classes()[arrival.class];
        state.deadline = class.deadline.map(|within| arrived_at + within.into());
        let work_left = size.get() as f64;
        let mut record = Self {
            job,
            state,
            first_order: None,
            part: None,
            arrived_at,
            unread: Nanos::ZERO,
            cancel_at: class.patience.map(|patience| arrived_at + patience.into()),
            work_left,
            stretches: None,
            polls: Polls(Nanos::from_seconds(arrival.longest_poll)),
            memory: Memory::Unstarted,
            is_queued: true,
            reservation: None,
        };
        if let Some(waits) = workload.waits().get(index as usize).filter(|waits| !waits.is_empty())
        {
            record.stretches = Some(Box::new(Stretches::new(size, waits)));
            record.start_next_stretch();
        }
        record
    }

    #[cold]
    fn start_next_stretch(&mut self) {
        let Some(stretches) = &mut self.stretches else { return };
        let work = stretches.next_stretch();
        self.work_left = work.get() as f64;
        self.polls = Polls(Nanos::from_seconds(self.job.1.longest_poll).min(work));
    }

    /// Asks for a place in the backlog, and says whether the job is admitted.
    pub(super) fn reserve(
        &mut self,
        admission: &AdmissionControl,
        workload: &Workload,
        now: Nanos,
    ) -> bool {
        let within = self.state.deadline.map(|deadline| deadline - now);
        match admission.admit(
            &workload.classes()[self.class()].name,
            Default::default(),
            within,
            now,
        ) {
            Verdict::Admitted(reservation) => {
                self.state.reservation = Some(reservation.id());
                self.reservation = Some(reservation);
                true
            }
            Verdict::NoTarget => true,
            Verdict::Refused => false,
        }
    }

    /// Splits a job that has done no work yet into `tasks`, all of them on the core `home`.
    fn split(&mut self, tasks: u32, home: usize) {
        let mut size = Nanos::new(self.work_left as u64);
        // Equal tasks have no place for waits, which then only add to the response time.
        if let Some(mut stretches) = self.stretches.take() {
            size += stretches.work_later;
            self.job.1.io += std::iter::from_fn(|| stretches.next_wait()).sum::<f64>();
            self.polls = Polls(Nanos::from_seconds(self.job.1.longest_poll));
        }
        self.part = Some(Box::new(Part::first(home, tasks, size, self.reservation.take())));
        self.state.is_parallel = true;
        self.start_next_task();
    }

    /// Goes on to a spare task, and says whether there was one.
    #[inline]
    fn start_next_task(&mut self) -> bool {
        let Some(size) = self.part.as_mut().and_then(|part| part.pop_spare()) else { return false };
        self.work_left = size.get() as f64;
        true
    }

    /// Makes a spare task into a part for another core.
    fn take_spare(&mut self) -> Option<Self> {
        let part = self.part.as_mut()?;
        let size = part.pop_spare()?;
        let mut state = self.state;
        state.age = part.job.borrow().age;
        state.is_moving = true;
        Some(Self {
            state,
            part: Some(Box::new(part.sibling())),
            work_left: size.get() as f64,
            stretches: None,
            memory: Memory::Unstarted,
            is_queued: true,
            reservation: None,
            ..*self
        })
    }

    /// If this is a part, adds a turn that `ran` to the job's age, and takes the total for its own.
    #[inline]
    fn share_age(&mut self, ran: Nanos) {
        if let Some(part) = &self.part {
            let mut job = part.job.borrow_mut();
            job.age += ran;
            self.state.age = job.age;
        }
    }

    pub(super) fn has_spare(&self) -> bool {
        self.part.as_ref().is_some_and(|part| part.has_spare())
    }

    pub(super) fn is_queued(&self) -> bool {
        self.is_queued
    }

    /// As an index into the workload's classes.
    pub(super) fn class(&self) -> usize {
        self.job.1.class
    }

    /// Whether the job has had a turn, on any core.
    pub(super) fn has_started(&self) -> bool {
        !matches!(self.memory, Memory::Unstarted) || self.part.is_some()
    }
}

#[derive(Clone, Copy)]
struct OpenTurn {
    job: JobId,
    limit: Nanos,
    used: Nanos,
    end: Option<Cause>,
    /// The polls that cannot be stopped. Their length is zero if the job can give way at any instant.
    polls: Polls,
    is_in_poll: bool,
    /// Whether the job's polls are long, and are preempted.
    is_preemptible: bool,
}

impl OpenTurn {
    /// A turn that should end goes on until its poll does.
    #[inline]
    fn goes_on(&self) -> bool {
        self.end.is_none() || self.is_in_poll
    }
}

/// What lies ahead of the running job, if nothing comes between.
struct Outlook {
    speed: f64,
    /// The time that it needs at that speed.
    needed: Nanos,
    /// The time until it gives up the core, at the end of a poll.
    pause: Nanos,
    /// The time until the first of those, or a change of speed.
    span: Nanos,
}

/// What a core has to do next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Duty {
    Serve,
    CloseTurn,
    OpenTurn,
    Idle,
}

/// A piece of one turn, at one speed.
pub(super) struct Slice {
    pub(super) span: Nanos,
    pub(super) speed: f64,
    /// The job or part, if it is done. It has been charged, and must [`depart`](Core::depart).
    pub(super) finished: Option<JobId>,
}

pub(super) struct Core<'a> {
    policy: Box<dyn Policy>,
    workload: &'a Workload,
    slowing: Slowing<'a>,
    switch_cost: Nanos,
    is_preemptive: bool,
    sockets: Option<Sockets>,
    /// Given in order of first arrival.
    class_ids: Vec<Option<ClassId>>,
    last_class_id: u16,
    records: Slab<Record>,
    /// The jobs that have a `cancel_at`, by that time.
    give_ups: BTreeSet<(Nanos, JobId)>,
    /// The jobs that wait for something other than the core.
    wakes: BTreeMap<Wake, JobId>,
    waits_begun: u64,
    /// The first time in either, or `Nanos::MAX`. Every step reads it.
    pub(super) next_timer: Nanos,
    turn: Option<OpenTurn>,
    last_run: Option<u64>,
    pub(super) now: Nanos,
    pub(super) switches: u64,
}

impl<'a> Core<'a> {
    pub(super) fn new(
        policy: Box<dyn Policy>,
        workload: &'a Workload,
        slowing: Slowing<'a>,
        switch_cost: Nanos,
        is_preemptive: bool,
        sockets: Option<Sockets>,
    ) -> Self {
        Self {
            policy,
            workload,
            slowing,
            switch_cost,
            is_preemptive,
            sockets,
            class_ids: vec![None; workload.classes().len()],
            last_class_id: 0,
            records: Slab::new(),
            give_ups: BTreeSet::new(),
            wakes: BTreeMap::new(),
            waits_begun: 0,
            next_timer: Nanos::MAX,
            turn: None,
            last_run: None,
            now: Nanos::ZERO,
            switches: 0,
        }
    }

    pub(super) fn policy(&self) -> &dyn Policy {
        &*self.policy
    }

    /// Its jobs that are running or queued.
    pub(super) fn runnable(&self) -> usize {
        self.records.len() - self.wakes.len()
    }

    pub(super) fn record(&self, job: JobId) -> &Record {
        &self.records[job.index()]
    }

    pub(super) fn running(&self) -> Option<&Record> {
        self.turn.map(|turn| &self.records[turn.job.index()])
    }

    #[inline]
    pub(super) fn duty(&self) -> Duty {
        match self.turn {
            Some(turn) if turn.goes_on() => Duty::Serve,
            Some(_) => Duty::CloseTurn,
            None if self.runnable() == 0 => Duty::Idle,
            None => Duty::OpenTurn,
        }
    }

    /// Takes a new job, or a job or part from another core.
    #[inline]
    pub(super) fn admit(&mut self, mut record: Record, order: u64) -> JobState {
        let class = record.class();
        record.state.id = JobId::new(self.records.vacant_key() as u32);
        record.state.order = order;
        record.state.class = *self.class_ids[class].get_or_insert_with(|| {
            let name = &self.workload.classes()[class].name;
            add_class(&mut *self.policy, name, &mut self.last_class_id)
        });
        let state = record.state;
        if let Some(time) = record.cancel_at {
            self.give_ups.insert((time, state.id));
            self.next_timer = self.next_timer.min(time);
        }
        if let Some(sockets) = self.sockets.as_mut().filter(|_| !state.is_moving) {
            sockets.request_arrived(state.id);
            if let Some(turn) = &mut self.turn
                && turn.is_preemptible
                && turn.end.is_none()
                && !turn.is_in_poll
                && sockets.wakes_late()
            {
                turn.polls = Polls::TICKS;
                turn.is_in_poll = true;
            }
        }
        self.records.insert(record);
        self.enqueue(&state, Cause::Arrived);
        state
    }

    /// Queues a job that has become ready, and ends the open turn if it preempts that.
    #[inline]
    fn enqueue(&mut self, state: &JobState, cause: Cause) {
        self.policy.enqueue(state, cause);
        if let Some(turn) = self.turn.as_mut().filter(|turn| turn.end.is_none()) {
            let preempts = self.policy.preempts(&self.records[turn.job.index()].state, state);
            turn.end = preempts.then_some(Cause::Preempted);
        }
    }

    /// Has `job`, whose stretch is done and charged, begin its next wait. Says whether it has one.
    #[cold]
    fn block(&mut self, job: JobId) -> bool {
        let record = &mut self.records[job.index()];
        let Some(stretches) = &mut record.stretches else { return false };
        let Some(length) = stretches.next_wait() else { return false };
        self.waits_begun += 1;
        // `Nanos::MAX` would mean no timer, and lose the job.
        let end = (self.now + Nanos::from_seconds(length)).min(Nanos::MAX - Nanos::new(1));
        self.wakes.insert(*stretches.wake.insert((end, self.waits_begun)), job);
        record.start_next_stretch();
        self.policy.blocked(&record.state);
        self.slowing.waiting += 1;
        self.reset_timer();
        true
    }

    /// Ends the wait of `job`, and says whether it was in one.
    fn end_wait(&mut self, job: JobId) -> bool {
        let stretches = self.records[job.index()].stretches.as_mut();
        let Some(wake) = stretches.and_then(|stretches| stretches.wake.take()) else {
            return false;
        };
        self.wakes.remove(&wake);
        self.slowing.waiting -= 1;
        self.reset_timer();
        true
    }

    fn reset_timer(&mut self) {
        let give_up = self.give_ups.first().map_or(Nanos::MAX, |&(time, _)| time);
        self.next_timer = self.wakes.keys().next().map_or(give_up, |&(time, _)| time.min(give_up));
    }

    #[inline]
    pub(super) fn close_turn(&mut self) {
        let Some(OpenTurn { job, used, end: Some(cause), is_in_poll: false, .. }) = self.turn
        else {
            return;
        };
        let record = &mut self.records[job.index()];
        record.is_queued = true;
        record.share_age(used);
        self.policy.charge(&record.state, used);
        self.policy.enqueue(&record.state, cause);
        self.turn = None;
    }

    /// A job that the policy drops, which must [`depart`](Self::depart).
    #[inline]
    pub(super) fn shed(&mut self) -> Option<JobId> {
        self.policy.shed(self.now)
    }

    /// Makes [`fire_timers`](Self::fire_timers) cancel `job` at `time`, if not before.
    pub(super) fn cancel_at(&mut self, job: JobId, time: Nanos) {
        if self.records[job.index()].cancel_at.is_none_or(|set| time < set) {
            self.move_cancellation(job, time);
        }
    }

    fn move_cancellation(&mut self, job: JobId, time: Nanos) {
        if let Some(old) = self.records[job.index()].cancel_at.replace(time) {
            self.give_ups.remove(&(old, job));
        }
        self.give_ups.insert((time, job));
        self.reset_timer();
    }

    /// Wakes the jobs that are due. It gives one whose client's time has run out, which must [`depart`](Self::depart).
    #[inline]
    pub(super) fn fire_timers(&mut self) -> Option<JobId> {
        if self.now < self.next_timer { None } else { self.wake_or_cancel() }
    }

    #[cold]
    fn wake_or_cancel(&mut self) -> Option<JobId> {
        while let Some((_, &job)) =
            self.wakes.first_key_value().filter(|(wake, _)| wake.0 <= self.now)
        {
            self.end_wait(job);
            let record = &mut self.records[job.index()];
            record.is_queued = true;
            let state = record.state;
            self.enqueue(&state, Cause::Woke);
        }
        let &(_, job) = self.give_ups.first().filter(|&&(time, _)| time <= self.now)?;
        if self.end_wait(job) {
            return Some(job);
        }
        if let Some(turn) = self.turn.filter(|turn| turn.job == job && turn.is_in_poll) {
            // A poll cannot be cancelled midway, so look again when it may have ended.
            let rest = self.outlook(OpenTurn { end: Some(Cause::Preempted), ..turn });
            if rest.pause > Nanos::ZERO {
                self.move_cancellation(job, self.now + rest.span.max(Nanos::new(1)));
                return self.fire_timers();
            }
        }
        let record = &mut self.records[job.index()];
        if let Some(turn) = self.turn.take_if(|turn| turn.job == job) {
            record.share_age(turn.used);
            self.policy.charge(&record.state, turn.used);
            self.policy.enqueue(&record.state, Cause::Preempted);
        }
        self.policy.remove(&record.state);
        Some(job)
    }

    /// Gives the time that was lost, if this is a switch.
    #[inline]
    pub(super) fn open_turn(&mut self) -> Option<Nanos> {
        let turn =
            self.policy.pick(self.now).expect("the policy picked no job, though it has one queued");
        let record = self.records.get_mut(turn.job().index()).filter(|record| record.is_queued);
        let record = record.expect("the policy picked a job that is not queued");
        record.is_queued = false;
        record.state.is_moving = false;
        let mut limit = turn.limit(record.state.age).max(Nanos::new(1));
        let mut polls = record.polls;
        let is_preemptible = self.is_preemptive && polls.are_long();
        if is_preemptible {
            limit = in_ticks(limit);
            polls = Polls(Nanos::ZERO);
            self.policy.handed_over(HAND_OVER);
        }
        self.turn = Some(OpenTurn {
            job: turn.job(),
            limit,
            used: Nanos::ZERO,
            end: None,
            polls,
            is_in_poll: false,
            is_preemptible,
        });
        let follows_another = self.last_run.replace(record.job.0) != Some(record.job.0);
        let (working_set, is_switch) = match record.memory {
            Memory::Here(set) => (set, follows_another),
            Memory::Unstarted => (self.slowing.start(), false),
            Memory::Elsewhere => (self.slowing.start_cold(), true),
        };
        record.memory = Memory::Here(working_set);
        self.slowing.run(working_set);
        is_switch.then(|| {
            self.switches += 1;
            self.now += self.switch_cost;
            self.switch_cost
        })
    }

    #[inline]
    fn outlook(&self, turn: OpenTurn) -> Outlook {
        let (speed, holds_for) = self.slowing.speed();
        let work_left = self.records[turn.job.index()].work_left;
        // At speed 0 that is for ever, unless there is no work.
        let needed = Nanos::new((work_left / speed + 0.5) as u64);
        let mut wanted = if turn.end.is_none() { turn.limit - turn.used } else { Nanos::ZERO };
        if let Some(sockets) = self.sockets.as_ref().filter(|sockets| sockets.has_work()) {
            let least = Nanos::new((!turn.is_in_poll).into());
            wanted = wanted.min((sockets.due_at - self.now).max(least));
        }
        let pause = turn.polls.round_up(wanted, work_left, speed);
        Outlook { speed, needed, pause, span: needed.min(pause).min(holds_for) }
    }

    /// When the running task ends, uses up its turn or changes speed, or a timer is due, if nothing comes between.
    pub(super) fn next_event(&self) -> Nanos {
        let turn = self.turn.filter(OpenTurn::goes_on);
        let until_timer = self.next_timer - self.now;
        turn.map_or(self.now, |turn| self.now + self.outlook(turn).span.min(until_timer))
    }

    /// Runs to the [`next_event`](Self::next_event), but not past `until`.
    #[inline]
    pub(super) fn serve(&mut self, until: Nanos) -> Slice {
        let mut turn = self.turn.expect("a turn is open");
        let Outlook { speed, needed, pause, span: longest } = self.outlook(turn);
        let span = longest.min(until.min(self.next_timer) - self.now);
        let record = &mut self.records[turn.job.index()];
        self.slowing.ran(span);
        let checkpoints = |work_left: f64| work_left as u64 / CHECKPOINT_EVERY;
        let before = checkpoints(record.work_left);
        record.work_left -= span.get() as f64 * speed;
        if !record.polls.are_long() {
            let passed = before - checkpoints(record.work_left);
            self.policy.progressed(passed.min(u32::MAX.into()) as u32);
        }
        record.state.age += span;
        turn.used += span;
        turn.end = turn.end.or((turn.used >= turn.limit).then_some(Cause::Expired));
        let has_begun = turn.is_in_poll || span > Nanos::ZERO;
        turn.is_in_poll = turn.polls.0 > Nanos::ZERO && has_begun && span < pause.min(needed);
        if turn.is_preemptible && !turn.is_in_poll {
            turn.polls = Polls(Nanos::ZERO);
        }
        if let Some(sockets) = self.sockets.as_mut().filter(|_| record.polls.are_long()) {
            sockets.long_poll_ran(self.now + span);
        }
        let is_done = span == needed && !record.start_next_task();
        self.turn = (!is_done).then_some(turn);
        self.now += span;
        if is_done {
            record.share_age(turn.used);
            self.policy.charge(&record.state, turn.used);
        }
        let has_ended = is_done && !(record.stretches.is_some() && self.block(turn.job));
        Slice { span, speed, finished: has_ended.then_some(turn.job) }
    }

    #[inline]
    pub(super) fn depart(&mut self, job: JobId, is_cancelled: bool) -> Record {
        let mut record = self.records.remove(job.index());
        record.state.is_cancelled = is_cancelled;
        record.share_age(Nanos::ZERO);
        self.policy.left(&record.state);
        if let Some(time) = record.cancel_at {
            self.give_ups.remove(&(time, job));
            self.reset_timer();
        }
        if let Memory::Here(set) = record.memory {
            self.slowing.free(set);
        }
        record
    }

    /// Tells `ledger` of a job that has departed `now`, unless its answer must wait to be sent.
    #[inline]
    pub(super) fn report(
        &mut self,
        record: &Record,
        fate: Fate,
        now: Nanos,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) {
        let &Record { job, arrived_at, unread, .. } = record;
        match self.sockets.as_mut().filter(|_| fate == Fate::Finished) {
            Some(sockets) => {
                sockets.answer_ready(Answer { job, arrived_at, unread, finished_at: now })
            }
            None => ledger.depart(job, (now - arrived_at).seconds(), fate),
        }
    }

    /// Serves the sockets, if the core is between polls and they are due or it has no job.
    ///
    /// `charge` is given the seconds that this takes, before `ledger` hears of the answers.
    #[inline]
    pub(super) fn serve_sockets<A: Iterator<Item = Arrival>, W: FnMut(&Departure)>(
        &mut self,
        ledger: &mut Ledger<A, W>,
        charge: impl FnOnce(&mut Ledger<A, W>, f64),
    ) {
        let Some(sockets) = &mut self.sockets else { return };
        let is_idle = self.records.len() == self.wakes.len();
        if self.turn.is_some_and(|turn| turn.is_in_poll) || (self.now < sockets.due_at && !is_idle)
        {
            return;
        }
        let Served { cost, read, sent } = sockets.serve(self.now);
        if is_idle {
            // The next request wakes the core.
            sockets.due_at = Nanos::ZERO;
        }
        self.now += cost;
        charge(ledger, cost.seconds());
        for job in read {
            if let Some(record) = self.records.get_mut(job.index()).filter(|job| !job.has_started())
            {
                record.unread = self.now - record.arrived_at;
            }
        }
        for Answer { job, arrived_at, unread, finished_at } in sent {
            let in_socket = unread + (self.now - finished_at);
            ledger.answer(job, (self.now - arrived_at).seconds(), in_socket.seconds());
        }
    }

    /// As [`depart`](Self::depart), for a part. Every part but the last leaves as if it were moving.
    pub(super) fn depart_part(&mut self, job: JobId, is_last: bool, is_cancelled: bool) -> Record {
        self.records[job.index()].state.is_moving = !is_last;
        self.depart(job, is_cancelled || !is_last)
    }

    /// Splits the running job into the tasks of its class, if this is its first turn and there are several.
    ///
    /// `home` is the number of this core. It gives the job's new part.
    pub(super) fn split_running(&mut self, home: usize) -> Option<&Record> {
        let record = &mut self.records[self.turn?.job.index()];
        let tasks = self.workload.classes()[record.class()].task_count();
        if tasks == 1 || record.part.is_some() {
            return None;
        }
        record.split(tasks, home);
        Some(record)
    }

    /// Gives up a spare task of `job`, as a part for another core.
    pub(super) fn take_spare(&mut self, job: JobId) -> Option<Record> {
        self.records[job.index()].take_spare()
    }

    /// Gives up a queued `job`, for another core.
    pub(super) fn withdraw(&mut self, job: JobId) -> Record {
        let state = &mut self.records[job.index()].state;
        self.policy.remove(state);
        state.is_moving = true;
        let mut record = self.depart(job, true);
        record.state.is_cancelled = false;
        if let Memory::Here(_) = record.memory {
            record.memory = Memory::Elsewhere;
        }
        record
    }

    /// The next queued job in the order of ids, going round from `last`.
    pub(super) fn queued_after(&self, last: JobId) -> Option<JobId> {
        let slots = self.records.capacity();
        let is_queued = |&slot: &usize| self.records.get(slot).is_some_and(|job| job.is_queued);
        let slot = (1..=slots).map(|offset| (last.index() + offset) % slots).find(is_queued)?;
        Some(JobId::new(slot as u32))
    }

    /// Tells the policy what the class of the running job has used on the others of the `cores`.
    pub(super) fn used_elsewhere(&mut self, time: Nanos, cores: usize) {
        if let Some(class) = self.running().map(|job| job.state.class) {
            self.policy.used_elsewhere(class, time, cores);
        }
    }
}
