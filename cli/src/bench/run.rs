//! A run on one core: its clock, and the steps of its jobs.

use std::ops::Range;
use std::task::{Context, Poll};

use quantime_policies::Nanos;

use super::ledger::{Ledger, Outcome, Started};
use super::plan::Plan;
use super::server_clock::{ServerClock, WallClock};
use super::time_base::TimeBase;
use super::work::{STEP, Work};

pub struct Run {
    ledger: Ledger,
    step: u64,
    time_base: TimeBase,
    clock: ServerClock,
    /// The job that took the last step, if it is unfinished.
    running: Option<usize>,
    /// The working set that was used last, and its operations since another was.
    streak: (usize, u64),
}

impl Run {
    /// Its clock starts now.
    pub fn new(plan: &Plan, work: &Work, time_base: TimeBase) -> Self {
        Self {
            ledger: Ledger::new(plan, work),
            step: plan.speed.operations(STEP).max(1),
            time_base,
            running: None,
            streak: (0, 0),
            clock: ServerClock::new(time_base == TimeBase::Server),
        }
    }

    pub fn start(&mut self, index: usize) -> Option<Started> {
        if self.time_base == TimeBase::Wall && self.ledger.is_idle() {
            self.clock.after_idle();
        }
        self.ledger.start(index, |work| {
            self.clock.after_executor();
            self.clock.stopped(|| work.new_working_set())
        })
    }

    /// Does one step of `job`, and gives it back if there is more to do.
    pub fn step(&mut self, mut job: Started) -> Option<Started> {
        let ledger = &mut self.ledger;
        if ledger.is_overloaded() {
            return None;
        }
        self.clock.after_executor();
        ledger.switches += u64::from(self.running.is_some_and(|other| other != job.index));
        let operations = job.operations_left.min(self.step);
        let address = job.working_set.address();
        let streak = if self.streak.0 == address { self.streak.1 } else { 0 };
        job.working_set.run(operations, streak, ledger.plan.speed, &mut self.clock);
        self.streak = (address, streak + operations);
        job.operations_left -= operations;
        ledger.operations_done += operations;
        self.running = (job.operations_left > 0).then_some(job.index);
        if self.running.is_some() {
            return Some(job);
        }
        ledger.finish(job.index, self.clock.now());
        ledger.free_sets.push(job.working_set);
        None
    }

    /// The job of this `index` was refused, dropped or aborted.
    pub fn abandon(&mut self, index: usize, started: Option<Started>) {
        self.running.take_if(|running| *running == index);
        self.ledger.abandon(index, started, self.clock.now());
    }

    /// The jobs that have arrived since the last call.
    pub fn take_arrivals(&mut self) -> Range<usize> {
        let ledger = &mut self.ledger;
        let arrivals = ledger.take_arrivals(self.clock.now());
        if ledger.is_idle() && (self.time_base == TimeBase::Server || ledger.is_over()) {
            ledger.wake_root();
        }
        arrivals
    }

    /// For the root future: `None` when the run is over, else the jobs that end an idle spell.
    ///
    /// Server time skips such a spell. In wall time another thread ends it.
    pub fn poll_idle(&mut self, cx: &Context<'_>) -> Poll<Option<Range<usize>>> {
        if self.ledger.is_over() {
            return Poll::Ready(None);
        }
        let skips = self.time_base == TimeBase::Server && self.ledger.is_idle();
        if let Some(arrival) = self.ledger.next_arrival().filter(|_| skips) {
            self.clock.after_executor();
            self.clock.skip_to(arrival);
            return Poll::Ready(Some(self.take_arrivals()));
        }
        self.ledger.root = Some(cx.waker().clone());
        Poll::Pending
    }

    /// The time at the end of the last step.
    pub fn now(&self) -> Nanos {
        self.clock.now()
    }

    pub fn wall_clock(&self) -> WallClock {
        self.clock.wall()
    }

    pub fn outcome(&self, refused: &[usize]) -> Outcome {
        self.ledger.outcome(self.clock.gaps(), refused)
    }
}
