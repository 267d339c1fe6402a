//! Exact processor sharing: among the oldest jobs, or among classes by weight.

use std::collections::{BinaryHeap, VecDeque};

use super::fluid::{Ending, Fluid};
use super::ledger::Job;

/// Jobs that are served at one rate.
struct Group {
    weight: f64,
    /// The service that a job would have had, had it been here since the group was last empty.
    served: f64,
    jobs: BinaryHeap<Ending>,
}

impl Group {
    /// The work that the whole core does while each job here gets a second, over the busy weight.
    fn time_per_service(&self) -> f64 {
        self.jobs.len() as f64 / self.weight
    }

    fn time_to_end(&self) -> Option<f64> {
        Some((self.jobs.peek()?.mark - self.served).max(0.0) * self.time_per_service())
    }
}

pub(super) struct IdealSharing {
    /// One for each class, or one for all.
    groups: Vec<Group>,
    cap: usize,
    started: usize,
    waiting: VecDeque<Job>,
}

impl IdealSharing {
    pub(super) fn weighted(weights: Vec<f64>) -> Self {
        let groups = weights.into_iter().map(|weight| Group {
            weight,
            served: 0.0,
            jobs: BinaryHeap::new(),
        });
        Self { groups: groups.collect(), cap: usize::MAX, started: 0, waiting: VecDeque::new() }
    }

    pub(super) fn capped(cap: usize) -> Self {
        Self { cap, ..Self::weighted(vec![1.0]) }
    }

    fn busy_weight(&self) -> f64 {
        self.groups.iter().filter(|group| !group.jobs.is_empty()).map(|group| group.weight).sum()
    }

    /// The group whose job ends first, and the work until then.
    fn first_to_end(&self) -> Option<(usize, f64)> {
        let ends = self
            .groups
            .iter()
            .enumerate()
            .filter_map(|(index, group)| Some((index, group.time_to_end()?)));
        ends.min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(index, time)| (index, time * self.busy_weight()))
    }
}

impl Fluid for IdealSharing {
    fn admit(&mut self, job: Job) {
        if self.started == self.cap {
            return self.waiting.push_back(job);
        }
        self.started += 1;
        let index = job.1.class.min(self.groups.len() - 1);
        let group = &mut self.groups[index];
        if group.jobs.is_empty() {
            group.served = 0.0;
        }
        group.jobs.push(Ending { mark: group.served + job.1.size, job });
    }

    fn started(&self) -> usize {
        self.started
    }

    fn work_to_event(&self) -> f64 {
        self.first_to_end().map_or(f64::INFINITY, |(_, work)| work)
    }

    fn advance(&mut self, work: f64) {
        let time = work / self.busy_weight();
        for group in self.groups.iter_mut().filter(|group| !group.jobs.is_empty()) {
            group.served += time / group.time_per_service();
        }
    }

    fn reach_event(&mut self, mut depart: impl FnMut(Job)) {
        let Some((index, work)) = self.first_to_end() else { return };
        self.advance(work);
        self.groups[index].jobs.pop().into_iter().for_each(|ending| depart(ending.job));
        self.started -= 1;
        if let Some(next) = self.waiting.pop_front() {
            self.admit(next);
        }
    }
}
