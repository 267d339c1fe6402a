//! Drives a [`Policy`] in virtual time, with the calls that an executor would make.

use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos, Policy};
use slab::Slab;

use super::ledger::{Departure, Job, Ledger};
use super::slowing::{Slowing, WorkingSet};
use crate::discipline::add_class;
use crate::{Arrival, ModelError, Workload};

/// Rounding sizes to nanoseconds changes a smaller mean too much.
const LEAST_MEAN_SIZE: f64 = 100e-9;

/// The work between two checkpoints, in nanoseconds, for a policy that measures speed by them.
const CHECKPOINT_EVERY: f64 = 5_000.0;

struct Record {
    job: Job,
    state: JobState,
    arrived_at: Nanos,
    /// In nanoseconds at full speed.
    work_left: f64,
    /// Once it has started.
    working_set: Option<WorkingSet>,
    is_queued: bool,
}

#[derive(Clone, Copy)]
struct OpenTurn {
    job: JobId,
    limit: Nanos,
    used: Nanos,
    end: Option<Cause>,
}

struct Core<'a, A, W> {
    policy: Box<dyn Policy>,
    workload: &'a Workload,
    slowing: Slowing<'a>,
    switch_cost: Nanos,
    ledger: &'a mut Ledger<A, W>,
    /// Given in order of first arrival.
    class_ids: Vec<Option<ClassId>>,
    last_class_id: u16,
    records: Slab<Record>,
    now: Nanos,
    turn: Option<OpenTurn>,
    last_run: Option<u64>,
    switches: u64,
}

pub(super) fn run<A: Iterator<Item = Arrival>, W: FnMut(&Departure)>(
    policy: Box<dyn Policy>,
    workload: &Workload,
    slowing: Slowing<'_>,
    switch_cost: Nanos,
    ledger: &mut Ledger<A, W>,
) -> Result<(), ModelError> {
    if workload.mean_size() < LEAST_MEAN_SIZE {
        let allowed = "100ns or more, since policies count whole nanoseconds";
        return Err(ModelError::invalid(
            "mean size",
            format!("{:e}s", workload.mean_size()),
            allowed,
        ));
    }
    let mut core = Core {
        policy,
        workload,
        slowing,
        switch_cost,
        ledger,
        class_ids: vec![None; workload.classes().len()],
        last_class_id: 0,
        records: Slab::new(),

        now: Nanos::ZERO,
        turn: None,
        last_run: None,
        switches: 0,
    };
    while core.step() && !core.ledger.is_swamped() {
        if core.now == Nanos::MAX {
            let allowed = "fewer jobs or smaller sizes, since policies count whole nanoseconds";
            return Err(ModelError::invalid("simulated time", "over 584 years", allowed));
        }
    }
    ledger.totals.switches = Some(core.switches);
    Ok(())
}

impl<A: Iterator<Item = Arrival>, W: FnMut(&Departure)> Core<'_, A, W> {
    /// Goes to the next event, and says whether there was one.
    fn step(&mut self) -> bool {
        let next_arrival = self.ledger.next_arrival().map(Nanos::from_seconds);
        match self.turn {
            // As on an executor, a job whose turn is over goes behind those that arrive at that moment.
            _ if next_arrival.is_some_and(|time| time <= self.now) => self.admit(),
            Some(OpenTurn { job, used, end: Some(cause), .. }) => {
                let record = &mut self.records[job.index()];
                record.is_queued = true;
                self.policy.charge(&record.state, used);
                self.policy.enqueue(&record.state, cause);
                self.turn = None;
            }
            Some(turn) => self.serve(turn, next_arrival.unwrap_or(Nanos::MAX)),
            None if !self.records.is_empty() => self.open_turn(),
            None => return next_arrival.inspect(|&time| self.pass(time - self.now, 0.0)).is_some(),
        }
        true
    }

    fn pass(&mut self, span: Nanos, speed: f64) {
        self.now += span;
        self.ledger.pass(span.seconds(), speed);
    }

    fn admit(&mut self) {
        let job @ (index, arrival) = self.ledger.arrive();
        let (class, arrived_at, size) = (
            &self.workload.classes()[arrival.class],
            Nanos::from_seconds(arrival.time),
            Nanos::from_seconds(arrival.size),
        );
        let mut state = JobState::new(JobId::new(self.records.vacant_key() as u32), index + 1);
        state.class = *self.class_ids[arrival.class].get_or_insert_with(|| {
            add_class(&mut *self.policy, &class.name, &mut self.last_class_id)
        });
        state.size = Some(size);
        state.deadline = class.deadline.map(|within| arrived_at + within.into());
        self.records.insert(Record {
            job,
            state,
            arrived_at,
            work_left: size.get() as f64,
            working_set: None,
            is_queued: true,
        });
        self.policy.enqueue(&state, Cause::Arrived);
        if let Some(turn) = self.turn.as_mut().filter(|turn| turn.end.is_none()) {
            let preempts = self.policy.preempts(&self.records[turn.job.index()].state, &state);
            turn.end = preempts.then_some(Cause::Preempted);
        }
    }

    fn open_turn(&mut self) {
        if let Some(job) = self.policy.shed(self.now) {
            return self.depart(job, true);
        }
        let turn =
            self.policy.pick(self.now).expect("the policy picked no job, though it has one queued");
        let record = self.records.get_mut(turn.job().index()).filter(|record| record.is_queued);
        let record = record.expect("the policy picked a job that is not queued");
        record.is_queued = false;
        let limit = turn.limit(record.state.age).max(Nanos::new(1));
        self.turn = Some(OpenTurn { job: turn.job(), limit, used: Nanos::ZERO, end: None });
        let follows_another = self.last_run.replace(record.job.0) != Some(record.job.0);
        let resumes = record.working_set.is_some() && follows_another;
        let working_set = *record.working_set.get_or_insert_with(|| self.slowing.start());
        self.slowing.run(working_set);
        if resumes {
            self.switches += 1;
            self.pass(self.switch_cost, 0.0);
        }
    }

    fn serve(&mut self, mut turn: OpenTurn, next_arrival: Nanos) {
        let record = &mut self.records[turn.job.index()];
        let (speed, holds_for) = self.slowing.speed();
        // At speed 0 that is for ever, unless there is no work.
        let needed = Nanos::new((record.work_left / speed + 0.5) as u64);
        let span = needed.min(turn.limit - turn.used).min(next_arrival - self.now).min(holds_for);
        self.slowing.ran(span);
        let checkpoints = |work_left: f64| (work_left / CHECKPOINT_EVERY) as u64;
        let before = checkpoints(record.work_left);
        record.work_left -= span.get() as f64 * speed;
        self.policy
            .progressed((before - checkpoints(record.work_left)).min(u32::MAX.into()) as u32);
        record.state.age += span;
        turn.used += span;
        turn.end = (turn.used >= turn.limit).then_some(Cause::Expired);
        self.turn = (span < needed).then_some(turn);
        self.pass(span, speed);
        if span == needed {
            self.policy.charge(&self.records[turn.job.index()].state, turn.used);
            self.depart(turn.job, false);
        }
    }

    fn depart(&mut self, job: JobId, was_dropped: bool) {
        let mut record = self.records.remove(job.index());
        record.state.is_cancelled = was_dropped;
        self.policy.left(&record.state);
        record.working_set.inspect(|&set| self.slowing.free(set));
        self.ledger.depart(record.job, (self.now - record.arrived_at).seconds(), was_dropped);
    }
}
