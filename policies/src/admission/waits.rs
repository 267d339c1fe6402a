//! The time that jobs spend on anything but a core, such as a query. Times are in seconds.

use std::collections::VecDeque;

use crate::Nanos;

/// Enough jobs to even out chance, and few enough to follow an upstream that slows down.
const REMEMBERED: f64 = 32.0;
/// The part of its time that a job has for the cores, however long it waits. Refusals shorten no wait.
const LEAST_BUDGET: f64 = 0.1;

/// The waits of one job.
#[derive(Clone, Copy, Default)]
pub(super) struct Waited {
    pub(super) total: Nanos,
    /// The sum of each wait times the job's age at it, which tells how early in its work it waits.
    by_age: f64,
}

impl Waited {
    pub(super) fn add(&mut self, wait: Nanos, age: Nanos) {
        self.total += wait;
        self.by_age += wait.seconds() * age.seconds();
    }
}

/// The usual waits of one class.
#[derive(Default)]
pub(super) struct Waits {
    count: f64,
    /// The share of its jobs that wait at all.
    share: f64,
    total: f64,
    /// The part of `total` that comes before a job's work.
    lead: f64,
    /// When the jobs that have started within the last `lead` will want a core.
    coming: VecDeque<Nanos>,
}

impl Waits {
    /// A job that waits out its `target`, as a stream does, is late whatever the backlog. So its waits
    /// do not count.
    pub(super) fn record(&mut self, waited: Waited, size: Nanos, target: Nanos) {
        let total = if waited.total < target { waited.total.seconds() } else { 0.0 };
        let after = if size > Nanos::ZERO { waited.by_age / size.seconds() } else { total };
        self.count = (self.count + 1.0).min(REMEMBERED);
        self.share += (f64::from(total > 0.0) - self.share) / self.count;
        self.total += (total - self.total) / self.count;
        self.lead += ((total - after).max(0.0) - self.lead) / self.count;
    }

    pub(super) fn share(&self) -> f64 {
        self.share
    }

    pub(super) fn lead(&self) -> f64 {
        self.lead
    }

    /// What the waits leave for the cores, of a time to finish `within`.
    pub(super) fn budget(&self, within: Nanos) -> Nanos {
        within - Nanos::from_seconds(self.total.min((1.0 - LEAST_BUDGET) * within.seconds()))
    }

    pub(super) fn job_started(&mut self, now: Nanos) {
        self.coming.drain(..self.coming.len() - self.coming(now));
        let latest = self.coming.back().copied().unwrap_or_default();
        self.coming.push_back(latest.max(now + Nanos::from_seconds(self.lead)));
    }

    /// How many jobs are likely to be waiting `now`, with their work still to do.
    pub(super) fn coming(&self, now: Nanos) -> usize {
        self.coming.len() - self.coming.partition_point(|&time| time <= now)
    }
}
