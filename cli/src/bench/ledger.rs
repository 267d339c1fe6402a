//! The books of one run: which jobs have arrived, and how long each took.

use std::ops::Range;
use std::task::Waker;
use std::time::Duration;

use quantime_load::{Sample, Trial, quantile};
use quantime_model::Fate;
use quantime_policies::Nanos;

use super::plan::Plan;
use super::server_clock::Gaps;
use super::summary::{Ended, Measures};
use super::work::{Work, WorkingSet};
use crate::goodput::Goodput;

/// A run is overloaded once the working sets of its started jobs would take more than this.
const MOST_BYTES: usize = 2 << 30;
/// It is worse than that of any run that finished, and has no shares.
const OVERLOADED_GOODPUT: Goodput = Goodput {
    goodput: f64::NEG_INFINITY,
    in_time_share: f64::NAN,
    refused_share: f64::NAN,
    dropped_share: f64::NAN,
    given_up_share: f64::NAN,
};

/// A job that has been sent.
#[derive(Clone, Copy)]
pub struct Sent {
    pub index: usize,
    /// How long after its arrival.
    pub delay: Duration,
}

/// A job that has started.
pub struct Started {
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
    finished: Vec<Exit>,
    overloaded: bool,
}

/// A job that has left.
#[derive(Clone, Copy)]
struct Exit {
    index: usize,
    send_delay: Duration,
    time: Nanos,
    /// Whether all its work was done.
    is_done: bool,
}

#[derive(Clone)]
pub struct Outcome {
    pub measures: Measures,
    pub classes: Vec<Measures>,
    pub trial: Trial,
    pub gaps: Gaps,
}

impl Ledger {
    pub fn new(plan: &Plan, work: &Work) -> Self {
        // Writing to it now keeps page faults out of the run.
        let mut finished = vec![
            Exit {
                index: usize::MAX,
                send_delay: Duration::MAX,
                time: Nanos::MAX,
                is_done: false
            };
            plan.jobs.len()
        ];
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
        Some(Started { operations_left: self.plan.jobs[index].operations, working_set })
    }

    pub fn finish(&mut self, Sent { index, delay }: Sent, now: Nanos) {
        self.finished.push(Exit { index, send_delay: delay, time: now, is_done: true });
    }

    /// The job was refused, dropped or aborted.
    pub fn abandon(&mut self, Sent { index, delay }: Sent, started: Option<Started>, now: Nanos) {
        let left =
            started.as_ref().map_or(self.plan.jobs[index].operations, |job| job.operations_left);
        self.operations_done += left;
        self.free_sets.extend(started.map(|job| job.working_set));
        self.finished.push(Exit { index, send_delay: delay, time: now, is_done: false });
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

    /// How long the job was present.
    fn stay(&self, exit: &Exit) -> Duration {
        (exit.time - self.plan.jobs[exit.index].arrival).into()
    }

    /// A job that ran on after its abort, for lack of an await point, was still given up.
    fn fate(&self, exit: &Exit, refused: &[usize]) -> Fate {
        let class = &self.plan.workload.classes()[self.plan.jobs[exit.index].class];
        if refused.binary_search(&exit.index).is_ok() {
            Fate::Refused
        } else if class.patience.is_some_and(|patience| self.stay(exit) >= patience) {
            Fate::GivenUp
        } else if exit.is_done {
            Fate::Finished
        } else {
            Fate::Dropped
        }
    }

    /// Goodput covers the time from the end of the warm-up until the last job left.
    fn goodput(&self, exits: &[(Exit, Fate)]) -> Goodput {
        let Plan { jobs, unmeasured, cores, workload, .. } = &self.plan;
        let start = jobs[..*unmeasured].last().map_or(Nanos::ZERO, |job| job.arrival);
        let end = self.finished.iter().map(|exit| exit.time).max().unwrap_or(start);
        let is_in_time = |(exit, fate): &&(Exit, Fate)| {
            let limit = workload.classes()[jobs[exit.index].class].time_limit();
            *fate == Fate::Finished && limit.is_none_or(|limit| self.stay(exit) <= limit)
        };
        // Jobs of the warm-up that end after it took some of that time, so they count too.
        let work =
            |(exit, _): &(Exit, Fate)| Nanos::from(jobs[exit.index].size).min(exit.time - start);
        let work =
            exits.iter().filter(is_in_time).map(work).fold(Nanos::ZERO, |sum, work| sum + work);
        let measured = || exits.iter().filter(|(exit, _)| exit.index >= *unmeasured);
        let share = |count: usize| count as f64 / measured().count() as f64;
        let share_of = |wanted: Fate| share(measured().filter(|(_, fate)| *fate == wanted).count());
        Goodput {
            goodput: work.seconds() / ((end - start).seconds() * *cores as f64),
            in_time_share: share(measured().filter(is_in_time).count()),
            refused_share: share_of(Fate::Refused),
            dropped_share: share_of(Fate::Dropped),
            given_up_share: share_of(Fate::GivenUp),
        }
    }

    /// A job with no answer counts as infinitely slow, or shedding would raise a capacity.
    fn trial(&self, refused: &[usize]) -> Trial {
        // An overloaded run may have stopped within its warm-up.
        let first = if self.overloaded { 0 } else { self.plan.unmeasured };
        let exits = || self.finished.iter().filter(|exit| exit.index >= first);
        let slowdown = |exit: &Exit, response| {
            Sample { response, size: self.plan.jobs[exit.index].size }.slowdown()
        };
        let slowdowns = exits().map(|exit| match self.fate(exit, refused) {
            Fate::Finished => slowdown(exit, self.stay(exit)),
            _ => f64::INFINITY,
        });
        Trial {
            p99_slowdown: if self.overloaded { f64::INFINITY } else { quantile(slowdowns, 0.99) },
            p99_send_slowdown: quantile(exits().map(|exit| slowdown(exit, exit.send_delay)), 0.99),
        }
    }

    /// `refused` has the indices of the jobs that were refused, in order.
    pub fn outcome(&self, gaps: Gaps, refused: &[usize]) -> Outcome {
        let classes = self.plan.workload.classes();
        let has_time_limits = self.plan.workload.has_time_limits();
        let measure = |class: Option<usize>| {
            if self.overloaded {
                let goodput = has_time_limits.then_some(OVERLOADED_GOODPUT);
                return Measures { goodput, ..Measures::OVERLOADED };
            }
            let is_of_class =
                |exit: &&Exit| class.is_none_or(|class| class == self.plan.jobs[exit.index].class);
            let exits = self.finished.iter().filter(is_of_class);
            let exits = Vec::from_iter(exits.map(|exit| (*exit, self.fate(exit, refused))));
            let measured = exits.iter().filter(|(exit, _)| exit.index >= self.plan.unmeasured);
            let jobs = Vec::from_iter(measured.map(|(exit, fate)| {
                let job = &self.plan.jobs[exit.index];
                Ended {
                    size: job.size,
                    response: (*fate == Fate::Finished).then(|| self.stay(exit)),
                    deadline: classes[job.class].deadline,
                }
            }));
            let switches =
                class.is_none().then_some(self.switches as f64 / self.finished.len() as f64);
            Measures {
                goodput: has_time_limits.then(|| self.goodput(&exits)),
                ..Measures::of_jobs(&jobs, switches)
            }
        };
        Outcome {
            measures: measure(None),
            classes: (0..classes.len()).map(Some).map(measure).collect(),
            trial: self.trial(refused),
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

#[cfg(test)]
mod tests {
    use quantime_model::{Arrival, Workload};

    use super::*;
    use crate::bench::work::Speed;

    #[test]
    fn each_job_has_one_fate_and_only_answers_in_time_are_goodput() {
        let arrivals = (0..5).map(|second| Arrival::new(second.into(), 2.0)).collect();
        let workload = Workload::new("const:2s".parse().unwrap(), 2.0).unwrap();
        let workload = workload.replaying(arrivals).unwrap().with_patience(Duration::from_secs(3));
        let plan = Plan::new(&workload, 1, 5, 0.0, Speed { operations_per_second: 1.0 });
        let (mut ledger, at) = (Ledger::new(&plan, &Work::new(0)), Nanos::from_seconds);
        let sent = |index| Sent { index, delay: Duration::from_secs(1) };
        ledger.finish(sent(0), at(2.0));
        ledger.abandon(sent(1), None, at(1.0));
        ledger.abandon(sent(2), None, at(3.0));
        ledger.abandon(sent(3), None, at(6.0));
        ledger.finish(sent(4), at(8.0));
        let Outcome { measures, trial, .. } = ledger.outcome(Gaps::default(), &[1]);
        assert_eq!((trial.p99_slowdown, trial.p99_send_slowdown), (f64::INFINITY, 0.5));
        let expected = Goodput {
            goodput: 0.25,
            in_time_share: 0.2,
            refused_share: 0.2,
            dropped_share: 0.2,
            given_up_share: 0.4,
        };
        assert_eq!((measures.goodput, measures.mean_response_s), (Some(expected), 2.0));
    }
}
