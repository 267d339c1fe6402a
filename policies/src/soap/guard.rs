//! The starvation guard of `Soap`: a small share of the core for the job that has waited longest.
//!
//! 1. Each queued job is kept in order of the time at which it began to wait.
//! 2. Once the first has waited for the guard's patience, `choose` gives it a guard turn in place
//!    of the job of least rank.
//! 3. After a guard turn, ordinary turns get nine times as much CPU time before the next one.

use crate::job_queue::JobQueue;
use crate::starvation::ORDINARY_PER_GUARD_TURN;
use crate::{JobId, JobState, Nanos};

/// When a job began to wait, and its order of arrival.
type Wait = (Nanos, u64);

/// The guard's state. Its clock is the CPU time served, so no job starves while the core is idle.
#[derive(Clone, Debug)]
pub(super) struct Guard {
    patience: Nanos,
    served: Nanos,
    waiting: JobQueue<Wait>,
    no_guard_turn_before: Nanos,
    /// The job that had the last guard turn, and the time that guard turns have given it.
    ///
    /// It stays first for a while, so that guard turns finish jobs and do not just start them all.
    favoured: Option<(Wait, Nanos)>,
    is_guard_turn: bool,
}

impl Guard {
    pub(super) fn new(patience: Nanos) -> Self {
        Self {
            patience,
            served: Nanos::ZERO,
            waiting: JobQueue::default(),
            no_guard_turn_before: Nanos::ZERO,
            favoured: None,
            is_guard_turn: false,
        }
    }

    /// Records that `job` has been queued.
    pub(super) fn start_waiting(&mut self, job: &JobState) {
        let wait = match self.favoured {
            Some((wait, given))
                if wait.1 == job.order
                    && given.times(ORDINARY_PER_GUARD_TURN + 1) < self.patience =>
            {
                wait
            }
            _ => (self.served, job.order),
        };
        self.waiting.insert(wait, job.id);
    }

    /// Forgets a job that has left the queue without a turn.
    pub(super) fn stop_waiting(&mut self, job: JobId) {
        self.waiting.remove(job);
    }

    /// Takes the job to run, which is `best` unless a guard turn is due.
    pub(super) fn choose(&mut self, best: JobId) -> JobId {
        let starved = self.waiting.first().filter(|_| self.next_guard_turn_in() == Nanos::ZERO);
        let job = starved.map_or(best, |(_, job)| job);
        let wait = self.waiting.remove(job);
        self.is_guard_turn = job != best;
        let is_favoured = self.favoured.is_some_and(|(favoured, _)| favoured == wait);
        if self.is_guard_turn != is_favoured {
            self.favoured = self.is_guard_turn.then_some((wait, Nanos::ZERO));
        }
        job
    }

    /// Returns whether queueing `job` and choosing it again would leave the guard as it is.
    #[inline]
    pub(super) fn lets_continue(&self, job: &JobState) -> bool {
        !self.is_guard_turn
            && self.favoured.is_none_or(|((_, order), _)| order != job.order)
            && self.next_guard_turn_in() > Nanos::ZERO
    }

    pub(super) fn is_guard_turn(&self) -> bool {
        self.is_guard_turn
    }

    /// Returns the least CPU time before a guard turn can be due.
    pub(super) fn next_guard_turn_in(&self) -> Nanos {
        let since = self.waiting.first().map_or(self.served, |(&(since, _), _)| since);
        (since + self.patience).max(self.no_guard_turn_before) - self.served
    }

    /// Advances the guard's clock by a turn that `ran`.
    pub(super) fn charge(&mut self, ran: Nanos) {
        self.served += ran;
        if let Some((_, given)) = self.favoured.as_mut().filter(|_| self.is_guard_turn) {
            *given += ran;
            self.no_guard_turn_before = self.served + ran.times(ORDINARY_PER_GUARD_TURN);
        }
    }
}
