//! The state of one run: which jobs are due, how far each has got, and how long each took.

use std::ops::Range;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::TimeBase;
use super::plan::Plan;
use super::server_clock::{Gaps, ServerClock, WallClock};
use super::summary::{Ended, Measures};
use super::work::{STEP, Work, WorkingSet};

/// A run is overloaded once the working sets of its started jobs would take more than this.
const MOST_BYTES: usize = 2 << 30;

/// A job that has started.
pub struct Started {
    index: usize,
    operations_left: u64,
    working_set: WorkingSet,
}

pub struct Run {
    plan: Plan,
    step: u64,
    work: Work,
    time_base: TimeBase,
    clock: ServerClock,
    /// The last one freed is the first reused, as an allocator would have it.
    free_sets: Vec<WorkingSet>,
    sets_made: usize,
    /// How many jobs have arrived by the clock.
    arrived: usize,
    operations_done: u64,
    /// The job that took the last step, if it is unfinished.
    running: Option<usize>,
    switches: u64,
    /// The working set that was used last, and its operations since another was.
    streak: (usize, u64),
    /// The index of each, and its response time unless it was dropped.
    finished: Vec<(usize, Option<Duration>)>,
    overloaded: bool,
    root: Option<Waker>,
}

#[derive(Clone)]
pub struct Outcome {
    pub measures: Measures,
    pub classes: Vec<Measures>,
    pub gaps: Gaps,
}

impl Run {
    /// Its clock starts now.
    pub fn new(plan: &Plan, work: &Work, time_base: TimeBase) -> Self {
        // Writing to it now keeps page faults out of the run.
        let mut finished = vec![(usize::MAX, None); plan.jobs.len()];
        finished.clear();
        Self {
            plan: plan.clone(),
            step: plan.speed.operations(STEP).max(1),
            work: work.clone(),
            time_base,
            free_sets: vec![work.new_working_set()],
            sets_made: 1,
            arrived: 0,
            operations_done: 0,
            running: None,
            switches: 0,
            streak: (0, 0),
            finished,
            overloaded: false,
            root: None,
            clock: ServerClock::new(time_base == TimeBase::Server),
        }
    }

    pub fn start(&mut self, index: usize) -> Option<Started> {
        if self.time_base == TimeBase::Wall && self.is_idle() {
            self.clock.after_idle();
        }
        if self.free_sets.is_empty() {
            self.clock.after_executor();
            self.sets_made += 1;
            if self.sets_made * self.work.bytes() > MOST_BYTES {
                self.give_up();
                return None;
            }
            let working_set = self.clock.stopped(|| self.work.new_working_set());
            self.free_sets.push(working_set);
        }
        let working_set = self.free_sets.pop()?;
        Some(Started { index, operations_left: self.plan.jobs[index].operations, working_set })
    }

    /// Does one step of `job`, and gives it back if there is more to do.
    pub fn step(&mut self, mut job: Started) -> Option<Started> {
        if self.overloaded {
            return None;
        }
        self.clock.after_executor();
        self.switches += u64::from(self.running.is_some_and(|other| other != job.index));
        let operations = job.operations_left.min(self.step);
        let address = job.working_set.address();
        let streak = if self.streak.0 == address { self.streak.1 } else { 0 };
        job.working_set.run(operations, streak, self.plan.speed, &mut self.clock);
        self.streak = (address, streak + operations);
        job.operations_left -= operations;
        self.operations_done += operations;
        self.running = (job.operations_left > 0).then_some(job.index);
        if self.running.is_some() {
            return Some(job);
        }
        let planned = &self.plan.jobs[job.index];
        self.finished.push((job.index, Some((self.clock.now() - planned.arrival).into())));
        self.free_sets.push(job.working_set);
        None
    }

    /// The policy has dropped the job of this `index`.
    pub fn abandon(&mut self, index: usize, started: Option<Started>) {
        let left =
            started.as_ref().map_or(self.plan.jobs[index].operations, |job| job.operations_left);
        self.operations_done += left;
        self.free_sets.extend(started.map(|job| job.working_set));
        self.running.take_if(|running| *running == index);
        self.finished.push((index, None));
        if self.is_idle() {
            self.wake_root();
        }
    }

    /// The jobs that have arrived since the last call.
    pub fn take_arrivals(&mut self) -> Range<usize> {
        let first = self.arrived;
        while let Some(job) =
            self.plan.jobs.get(self.arrived).filter(|job| job.arrival <= self.clock.now())
        {
            if self.operations_done < job.least_done {
                self.give_up();
                break;
            }
            self.arrived += 1;
        }
        if self.is_idle() && (self.time_base == TimeBase::Server || self.is_over()) {
            self.wake_root();
        }
        first..self.arrived
    }

    /// For the root future: `None` when the run is over, else the jobs that end an idle spell.
    ///
    /// Server time skips such a spell. In wall time another thread ends it.
    pub fn poll_idle(&mut self, cx: &Context<'_>) -> Poll<Option<Range<usize>>> {
        if self.is_over() {
            return Poll::Ready(None);
        }
        if self.time_base == TimeBase::Server && self.is_idle() {
            self.clock.after_executor();
            self.clock.skip_to(self.plan.jobs[self.arrived].arrival);
            return Poll::Ready(Some(self.take_arrivals()));
        }
        self.root = Some(cx.waker().clone());
        Poll::Pending
    }

    pub fn wall_clock(&self) -> WallClock {
        self.clock.wall()
    }

    pub fn outcome(&self) -> Outcome {
        let classes = self.plan.workload.classes();
        let measure = |class: Option<usize>| {
            let jobs = self.finished.iter().filter(|(index, _)| *index >= self.plan.unmeasured);
            let jobs = jobs.map(|&(index, response)| (&self.plan.jobs[index], response));
            let jobs = jobs.filter(|(job, _)| class.is_none_or(|class| class == job.class));
            let jobs: Vec<Ended> = jobs
                .map(|(job, response)| Ended {
                    size: job.size,
                    response,
                    deadline: classes[job.class].deadline,
                })
                .collect();
            if self.overloaded {
                Measures::OVERLOADED
            } else {
                Measures::of_jobs(
                    &jobs,
                    class.is_none().then_some(self.switches as f64 / self.finished.len() as f64),
                )
            }
        };
        Outcome {
            measures: measure(None),
            classes: (0..classes.len()).map(Some).map(measure).collect(),
            gaps: self.clock.gaps(),
        }
    }

    fn is_idle(&self) -> bool {
        self.finished.len() >= self.arrived
    }

    fn is_over(&self) -> bool {
        self.overloaded || self.finished.len() == self.plan.jobs.len()
    }

    fn give_up(&mut self) {
        self.overloaded = true;
        self.wake_root();
    }

    fn wake_root(&mut self) {
        if let Some(root) = self.root.take() {
            root.wake();
        }
    }
}
