//! The queue of services, and their share of the core.
//!
//! Services run in passes. After a pass, jobs are owed as much time as it took.

use std::collections::VecDeque;

use quantime_policies::Nanos;

use crate::task::Runnable;

/// How long a pass may last.
pub(super) const SLICE: Nanos = Nanos::from_micros(100);
/// Job time between passes. It lets one poll of a service collect many tiny results.
const GAP: Nanos = Nanos::from_micros(10);
/// One long poll, such as a program's set-up, must not make services late for long.
const MOST_OWED: Nanos = Nanos::from_micros(1_000);
/// Less than any real poll. It lets services through even if the clock stands still.
const LEAST_POLL: Nanos = Nanos::new(10);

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
    /// Job time still to come in return for the last pass.
    owed: Nanos,
    /// Job time still to come for the sake of batching.
    gap: Nanos,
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
        self.ready.retain(|service| !matches!(service, Service::Root));
        self.ready.push_front(Service::Root);
        self.root_is_queued = true;
        self.start_pass();
    }

    fn start_pass(&mut self) {
        self.left_in_pass = self.ready.len();
        (self.pass_used, self.owed, self.gap) = Default::default();
    }

    /// The job time until a service should run.
    #[inline]
    pub(super) fn due_in(&self) -> Nanos {
        if self.any_ready() { self.owed.max(self.gap) } else { Nanos::MAX }
    }

    #[inline]
    pub(super) fn next(&mut self, jobs_ready: bool) -> Option<Service> {
        if self.left_in_pass == 0 {
            if jobs_ready && self.due_in() > Nanos::ZERO {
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
    pub(super) fn charge(&mut self, cpu: Nanos, yielded: bool) {
        self.pass_used += cpu;
        self.owed = self.pass_used.min(MOST_OWED);
        self.gap = self.gap.max(if yielded { SLICE } else { GAP });
        if self.pass_used >= SLICE {
            self.left_in_pass = 0;
        }
    }

    /// A job used `cpu`.
    #[inline]
    pub(super) fn repay(&mut self, cpu: Nanos) {
        let cpu = cpu.max(LEAST_POLL);
        (self.owed, self.gap) = (self.owed - cpu, self.gap - cpu);
    }

    /// A job yielded, perhaps for a service.
    pub(super) fn close_gap(&mut self) {
        self.gap = Nanos::ZERO;
    }

    pub(super) fn into_tasks(self) -> impl Iterator<Item = Runnable> {
        self.ready.into_iter().filter_map(|service| match service {
            Service::Root => None,
            Service::Task(runnable) => Some(runnable),
        })
    }
}
