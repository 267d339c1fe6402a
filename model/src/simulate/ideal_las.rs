//! Exact least attained service.

use std::collections::BinaryHeap;

use super::fluid::{Ending, Fluid};
use super::ledger::Job;

/// Jobs of one age. They stay level from then on.
struct Cohort {
    age: f64,
    /// By size.
    jobs: BinaryHeap<Ending>,
}

#[derive(Default)]
pub(super) struct IdealLas {
    /// From the oldest to the youngest, which is served. None is empty.
    cohorts: Vec<Cohort>,
    present: usize,
}

impl IdealLas {
    /// The age at which a job of the youngest cohort ends, or it catches up with the next.
    fn next_age(&self) -> Option<f64> {
        let mut cohorts = self.cohorts.iter().rev();
        let ends = cohorts.next()?.jobs.peek()?.mark;
        Some(cohorts.next().map_or(ends, |older| older.age.min(ends)))
    }
}

impl Fluid for IdealLas {
    fn admit(&mut self, job: Job) {
        self.present += 1;
        self.cohorts.push(Cohort { age: 0.0, jobs: [Ending { mark: job.1.size, job }].into() });
    }

    fn started(&self) -> usize {
        self.present
    }

    fn work_to_event(&self) -> f64 {
        let work = |(age, youngest): (f64, &Cohort)| {
            (age - youngest.age).max(0.0) * youngest.jobs.len() as f64
        };
        self.next_age().zip(self.cohorts.last()).map_or(f64::INFINITY, work)
    }

    fn advance(&mut self, work: f64) {
        if let Some(youngest) = self.cohorts.last_mut() {
            youngest.age += work / youngest.jobs.len() as f64;
        }
    }

    fn reach_event(&mut self, mut depart: impl FnMut(Job)) {
        let Some((age, mut youngest)) = self.next_age().zip(self.cohorts.pop()) else { return };
        youngest.age = age;
        while youngest.jobs.peek().is_some_and(|first| first.mark <= age)
            && let Some(ending) = youngest.jobs.pop()
        {
            self.present -= 1;
            depart(ending.job);
        }
        match self.cohorts.last_mut() {
            Some(older) if older.age <= age => older.jobs.append(&mut youngest.jobs),
            _ if youngest.jobs.is_empty() => {}
            _ => self.cohorts.push(youngest),
        }
    }
}
