//! The starvation guard: a small share of the core for the job that has waited longest.

use crate::heap::JobHeap;
use crate::starvation::ORDINARY_PER_RESCUE;
use crate::{JobId, JobState, Nanos};

/// When a job began to wait, and its order of arrival.
type Wait = (Nanos, u64);

/// Its clock is the CPU time served, so an idle core starves nobody.
#[derive(Clone, Debug)]
pub(super) struct Guard {
    patience: Nanos,
    served: Nanos,
    waiting: JobHeap<Wait>,
    no_rescue_before: Nanos,
    /// The job last rescued, and the time that rescues have given it.
    ///
    /// It stays first for a while, so that rescues finish jobs and do not just start them all.
    patient: Option<(Wait, Nanos)>,
    is_rescuing: bool,
}

impl Guard {
    pub(super) fn new(patience: Nanos) -> Self {
        Self {
            patience,
            served: Nanos::ZERO,
            waiting: JobHeap::default(),
            no_rescue_before: Nanos::ZERO,
            patient: None,
            is_rescuing: false,
        }
    }

    pub(super) fn start_waiting(&mut self, job: &JobState) {
        let wait = match self.patient {
            Some((wait, given))
                if wait.1 == job.order && given.times(ORDINARY_PER_RESCUE + 1) < self.patience =>
            {
                wait
            }
            _ => (self.served, job.order),
        };
        self.waiting.insert(wait, job.id);
    }

    pub(super) fn stop_waiting(&mut self, job: JobId) {
        self.waiting.remove(job);
    }

    /// Takes the job to run: `best`, unless a rescue is due.
    pub(super) fn choose(&mut self, best: JobId) -> JobId {
        let starved = self.waiting.first().filter(|_| self.next_rescue_in() == Nanos::ZERO);
        let job = starved.map_or(best, |(_, job)| job);
        let wait = self.waiting.remove(job);
        self.is_rescuing = job != best;
        let is_patient = self.patient.is_some_and(|(patient, _)| patient == wait);
        if self.is_rescuing != is_patient {
            self.patient = self.is_rescuing.then_some((wait, Nanos::ZERO));
        }
        job
    }

    pub(super) fn is_rescuing(&self) -> bool {
        self.is_rescuing
    }

    /// The least CPU time before a rescue can be due.
    pub(super) fn next_rescue_in(&self) -> Nanos {
        let since = self.waiting.first().map_or(self.served, |((since, _), _)| since);
        (since + self.patience).max(self.no_rescue_before) - self.served
    }

    pub(super) fn charge(&mut self, ran: Nanos) {
        self.served += ran;
        if let Some((_, given)) = self.patient.as_mut().filter(|_| self.is_rescuing) {
            *given += ran;
            self.no_rescue_before = self.served + ran.times(ORDINARY_PER_RESCUE);
        }
    }
}
