//! The sockets of one core, which it serves only between polls, by the rules of an executor.

use quantime_policies::{JobId, Nanos};

use super::ledger::Job;

/// After serving its sockets, a core runs jobs for as long as that took, within these bounds.
const SHORTEST_INTERVAL: Nanos = Nanos::from_micros(50);
const LONGEST_INTERVAL: Nanos = Nanos::from_micros(1_000);
/// For this long after a long poll, each answer is sent before the next poll begins.
const LONG_POLLS_RECUR: Nanos = Nanos::from_micros(10_000);
/// Linux lets a woken worker take the core from a preemptible poll, except about once in this many times.
const LATE_WAKE_EVERY: u64 = 4;

/// The answer of a job that has finished.
pub(super) struct Answer {
    pub(super) job: Job,
    pub(super) arrived_at: Nanos,
    /// How long its request waited to be read.
    pub(super) unread: Nanos,
    pub(super) finished_at: Nanos,
}

/// What came of serving the sockets once.
pub(super) struct Served {
    pub(super) cost: Nanos,
    pub(super) read: Vec<JobId>,
    pub(super) sent: Vec<Answer>,
}

pub(super) struct Sockets {
    /// The cost of reading a request, and again of writing its answer.
    cost_each_way: Nanos,
    unread: Vec<JobId>,
    unsent: Vec<Answer>,
    pub(super) due_at: Nanos,
    long_polls_until: Nanos,
    wakes: u64,
}

impl Sockets {
    pub(super) fn new(request_cost: Nanos) -> Self {
        Self {
            cost_each_way: Nanos::new(request_cost.get() / 2),
            unread: Vec::new(),
            unsent: Vec::new(),
            due_at: Nanos::ZERO,
            long_polls_until: Nanos::ZERO,
            wakes: 0,
        }
    }

    pub(super) fn request_arrived(&mut self, job: JobId) {
        self.unread.push(job);
    }

    /// Counts a request that has come during a preemptible poll, and says whether it must wait for a tick.
    pub(super) fn wakes_late(&mut self) -> bool {
        self.wakes += 1;
        self.wakes.is_multiple_of(LATE_WAKE_EVERY)
    }

    /// Notes that a long poll has run until `now`.
    pub(super) fn long_poll_ran(&mut self, now: Nanos) {
        self.long_polls_until = now + LONG_POLLS_RECUR;
    }

    pub(super) fn answer_ready(&mut self, answer: Answer) {
        if answer.finished_at < self.long_polls_until {
            self.due_at = Nanos::ZERO;
        }
        self.unsent.push(answer);
    }

    pub(super) fn has_work(&self) -> bool {
        !self.unread.is_empty() || !self.unsent.is_empty()
    }

    /// Reads and writes all that is waiting at `now`.
    pub(super) fn serve(&mut self, now: Nanos) -> Served {
        let (read, sent) = (std::mem::take(&mut self.unread), std::mem::take(&mut self.unsent));
        let calls = (read.len() + sent.len()) as u64;
        let cost = Nanos::new(self.cost_each_way.get().saturating_mul(calls));
        self.due_at = now + cost + cost.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        Served { cost, read, sent }
    }
}
