//! A policy as a user would write it: the three required methods, and no thought for fairness.

use std::collections::BTreeMap;

use quantime::policy::{Cause, JobId, JobState, Nanos, Policy, Turn};

#[derive(Clone, Default)]
pub struct OldestFirst(BTreeMap<u64, JobId>);

impl Policy for OldestFirst {
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        assert_eq!(self.0.insert(job.order, job.id), None, "enqueued twice");
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.0.pop_first().map(|(_, job)| Turn::slice(job, Nanos::from_micros(300)))
    }

    fn remove(&mut self, job: &JobState) {
        assert_eq!(self.0.remove(&job.order), Some(job.id), "removed while not queued");
    }
}
