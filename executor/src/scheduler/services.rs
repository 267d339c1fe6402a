//! The queue of services, and their share of the core.
//!
//! Services run in passes. After a pass, jobs are owed as much time as it took.

use std::collections::VecDeque;

use quantime_policies::Nanos;

use super::job_time::JobTime;
use crate::task::Runnable;

/// How long a pass may last.
pub(super) const SLICE: Nanos = Nanos::from_micros(100);
/// Job time between passes. It lets one poll of a service collect many tiny results.
const GAP: Nanos = Nanos::from_micros(10);
/// One long poll, such as a program's set-up, must not make services late for long.
const MOST_OWED: Nanos = Nanos::from_micros(1_000);

pub(super) enum Service {
    Root,
    Task(Runnable),
}

#[derive(Default)]
pub(super) struct Services {
    ready: VecDeque<Service>,
    root_is_queued: bool,
    left_in_pass: usize,
    pass_used: Nanos,
    /// When jobs will have had their time in return for the last pass.
    repaid_at: JobTime,
    /// When they will have had their time for the sake of batching.
    gap_ends_at: JobTime,
}

impl Services {
    #[inline]
    pub(super) fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn push(&mut self, runnable: Runnable) {
        self.ready.push_back(Service::Task(runnable));
    }

    pub(super) fn push_root(&mut self) {
        if !std::mem::replace(&mut self.root_is_queued, true) {
            self.ready.push_back(Service::Root);
        }
    }

    pub(super) fn root_is_queued(&self) -> bool {
        self.root_is_queued
    }

    pub(super) fn start_root(&mut self) {
        // A root that was woken in its last poll is near the back.
        let is_root = |service: &Service| matches!(service, Service::Root);
        if self.root_is_queued
            && let Some(place) = self.ready.iter().rposition(is_root)
        {
            self.ready.remove(place);
        }
        self.ready.push_front(Service::Root);
        self.root_is_queued = true;
        self.start_pass();
    }

    fn start_pass(&mut self) {
        self.left_in_pass = self.ready.len();
        (self.pass_used, self.repaid_at, self.gap_ends_at) = Default::default();
    }

    /// When a service should run.
    #[inline]
    pub(super) fn due_at(&self) -> JobTime {
        if self.any_ready() { self.repaid_at.max(self.gap_ends_at) } else { JobTime::NEVER }
    }

    /// The next service, unless jobs come first. `now` is `None` if no job can run.
    #[inline]
    pub(super) fn next(&mut self, now: Option<JobTime>) -> Option<Service> {
        if self.left_in_pass == 0 {
            if now.is_some_and(|now| now < self.due_at()) {
                return None;
            }
            self.start_pass();
        }
        let service = self.ready.pop_front()?;
        self.left_in_pass -= 1;
        self.root_is_queued &= !matches!(service, Service::Root);
        Some(service)
    }

    /// A service used `cpu`. One that `yielded` may be spinning, so jobs get a whole slice.
    pub(super) fn charge(&mut self, cpu: Nanos, yielded: bool, now: JobTime) {
        self.pass_used += cpu;
        self.repaid_at = now.after(self.pass_used.min(MOST_OWED));
        self.gap_ends_at = self.gap_ends_at.max(now.after(if yielded { SLICE } else { GAP }));
        if self.pass_used >= SLICE {
            self.left_in_pass = 0;
        }
    }

    /// A job yielded, perhaps for a service.
    #[inline]
    pub(super) fn close_gap(&mut self) {
        self.gap_ends_at = JobTime::default();
    }

    pub(super) fn into_tasks(self) -> impl Iterator<Item = Runnable> {
        self.ready.into_iter().filter_map(|service| match service {
            Service::Root => None,
            Service::Task(runnable) => Some(runnable),
        })
    }
}
