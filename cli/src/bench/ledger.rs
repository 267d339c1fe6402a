//! The books of one run: which jobs have arrived, and how long each took.

use std::ops::Range;
use std::task::Waker;
use std::time::Duration;

use quantime_policies::Nanos;

use super::plan::Plan;
use super::server_clock::Gaps;
use super::summary::{Ended, Measures};
use super::work::{Work, WorkingSet};

/// A run is overloaded once the working sets of its started jobs would take more than this.
const MOST_BYTES: usize = 2 << 30;

/// A job that has started.
pub struct Started {
    pub index: usize,
    pub operations_left: u64,
    pub working_set: WorkingSet,
}

pub struct Ledger {
    pub plan: Plan,
    pub operations_done: u64,
    pub switches: u64,
    /// The last one freed is the first reused, as an allocator would have it.
    pub free_sets: Vec<WorkingSet>,
    /// It is woken when the run is overloaded, and by `wake_root`.
    pub root: Option<Waker>,
    work: Work,
    sets_made: usize,
    /// How many jobs have arrived by the clock.
    arrived: usize,
    /// The index of each, and its response time unless it was dropped.
    finished: Vec<(usize, Option<Duration>)>,
    overloaded: bool,
}

#[derive(Clone)]
pub struct Outcome {
    pub measures: Measures,
    pub classes: Vec<Measures>,
    pub gaps: Gaps,
}

impl Ledger {
    pub fn new(plan: &Plan, work: &Work) -> Self {
        // Writing to it now keeps page faults out of the run.
        let mut finished = vec![(usize::MAX, None); plan.jobs.len()];
        finished.clear();
        Self {
            plan: plan.clone(),
            operations_done: 0,
            switches: 0,
            free_sets: Vec::from_iter((0..plan.cores).map(|_| work.new_working_set())),
            root: None,
            work: work.clone(),
            sets_made: plan.cores,
            arrived: 0,
            finished,
            overloaded: false,
        }
    }

    /// It calls `make` if no working set is free.
    pub fn start(
        &mut self,
        index: usize,
        make: impl FnOnce(&Work) -> WorkingSet,
    ) -> Option<Started> {
        if self.free_sets.is_empty() {
            self.sets_made += 1;
            if self.sets_made * self.work.bytes() > MOST_BYTES {
                self.give_up();
                return None;
            }
            self.free_sets.push(make(&self.work));
        }
        let working_set = self.free_sets.pop()?;
        Some(Started { index, operations_left: self.plan.jobs[index].operations, working_set })
    }

    pub fn finish(&mut self, index: usize, now: Nanos) {
        self.finished.push((index, Some((now - self.plan.jobs[index].arrival).into())));
    }

    /// The policy has dropped the job of this `index`.
    pub fn abandon(&mut self, index: usize, started: Option<Started>) {
        let left =
            started.as_ref().map_or(self.plan.jobs[index].operations, |job| job.operations_left);
        self.operations_done += left;
        self.free_sets.extend(started.map(|job| job.working_set));
        self.finished.push((index, None));
        if self.is_idle() {
            self.wake_root();
        }
    }

    pub fn next_arrival(&self) -> Option<Nanos> {
        self.plan.jobs.get(self.arrived).map(|job| job.arrival)
    }

    /// The jobs that have arrived since the last call.
    pub fn take_arrivals(&mut self, now: Nanos) -> Range<usize> {
        let first = self.arrived;
        while let Some(job) = self.plan.jobs.get(self.arrived).filter(|job| job.arrival <= now) {
            if self.operations_done < job.least_done {
                self.give_up();
                break;
            }
            self.arrived += 1;
        }
        first..self.arrived
    }

    pub fn outcome(&self, gaps: Gaps) -> Outcome {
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
            gaps,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.finished.len() >= self.arrived
    }

    pub fn is_overloaded(&self) -> bool {
        self.overloaded
    }

    pub fn is_over(&self) -> bool {
        self.overloaded || self.finished.len() == self.plan.jobs.len()
    }

    fn give_up(&mut self) {
        self.overloaded = true;
        self.wake_root();
    }

    pub fn wake_root(&mut self) {
        if let Some(root) = self.root.take() {
            root.wake();
        }
    }
}
