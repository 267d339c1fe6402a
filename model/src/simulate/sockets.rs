//! The sockets of one core, which it serves only between polls, by the rules of an executor.

use quantime_policies::Nanos;

use super::ledger::Job;

/// After serving its sockets, a core runs jobs for as long as that took, within these bounds.
const SHORTEST_INTERVAL: Nanos = Nanos::from_micros(50);
const LONGEST_INTERVAL: Nanos = Nanos::from_micros(1_000);

/// The answer of a job that has finished.
pub(super) struct Answer {
    pub(super) job: Job,
    pub(super) arrived_at: Nanos,
    pub(super) finished_at: Nanos,
}

pub(super) struct Sockets {
    /// The cost of reading a request, and again of writing its answer.
    cost_each_way: Nanos,
    unread: u64,
    pub(super) unsent: Vec<Answer>,
    pub(super) due_at: Nanos,
}

impl Sockets {
    pub(super) fn new(request_cost: Nanos) -> Self {
        let cost_each_way = Nanos::new(request_cost.get() / 2);
        Self { cost_each_way, unread: 0, unsent: Vec::new(), due_at: Nanos::ZERO }
    }

    pub(super) fn request_arrived(&mut self) {
        self.unread += 1;
    }

    pub(super) fn has_work(&self) -> bool {
        self.unread > 0 || !self.unsent.is_empty()
    }

    /// Reads and writes all that is waiting at `now`. Gives the time that it took, and the answers.
    pub(super) fn serve(&mut self, now: Nanos) -> (Nanos, Vec<Answer>) {
        let calls = std::mem::take(&mut self.unread) + self.unsent.len() as u64;
        let cost = Nanos::new(self.cost_each_way.get().saturating_mul(calls));
        self.due_at = now + cost + cost.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        (cost, std::mem::take(&mut self.unsent))
    }
}
