//! The queue of services, and their share of the core.
//!
//! Services run in passes. If a pass takes 300 µs, jobs then run for 300 µs before the next one.

use std::collections::VecDeque;

use quantime_policies::Nanos;

use super::job_time::JobTime;
use super::poll::Pick;
use crate::raw_task::Task;

/// How long a pass may last.
pub(super) const SLICE: Nanos = Nanos::from_micros(100);
/// The least job time between passes. It lets one poll of a service collect many tiny results.
const GAP: Nanos = Nanos::from_micros(10);
/// The most job time between passes, so that a program's long set-up does not make services late.
const LONGEST_GAP: Nanos = Nanos::from_micros(1_000);

#[derive(Default)]
pub(super) struct Services {
    /// `None` stands for the `block_on` future.
    ready: VecDeque<Option<Task>>,
    root_is_queued: bool,
    is_polling: bool,
    left_in_pass: usize,
    pass_used: Nanos,
    /// When jobs will have had as much time as the last pass took.
    repaid_at: JobTime,
    /// When jobs will have had the least gap.
    gap_ends_at: JobTime,
}

impl Services {
    #[inline]
    pub(super) fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    #[inline]
    pub(super) fn is_polling(&self) -> bool {
        self.is_polling
    }

    pub(super) fn push(&mut self, task: Task) {
        self.ready.push_back(Some(task));
    }

    pub(super) fn push_root(&mut self) {
        if !std::mem::replace(&mut self.root_is_queued, true) {
            self.ready.push_back(None);
        }
    }

    pub(super) fn root_is_queued(&self) -> bool {
        self.root_is_queued
    }

    /// Puts the future of a new `block_on` first.
    pub(super) fn start_root(&mut self) {
        // The last `block_on` may have been woken in its final poll, which left it near the back.
        if self.root_is_queued
            && let Some(index) = self.ready.iter().rposition(Option::is_none)
        {
            self.ready.remove(index);
        }
        self.ready.push_front(None);
        self.root_is_queued = true;
        self.is_polling = false;
        self.start_pass();
    }

    fn start_pass(&mut self) {
        self.left_in_pass = self.ready.len();
        self.pass_used = Nanos::ZERO;
        self.repaid_at = JobTime::default();
        self.gap_ends_at = JobTime::default();
    }

    /// When the next service should run.
    #[inline]
    pub(super) fn due_at(&self) -> JobTime {
        if self.any_ready() { self.repaid_at.max(self.gap_ends_at) } else { JobTime::NEVER }
    }

    /// The next service, unless jobs come first. `now` is `None` if no job can run.
    pub(super) fn pick(&mut self, now: Option<JobTime>) -> Option<Pick> {
        if self.left_in_pass == 0 {
            if now.is_some_and(|now| now < self.due_at()) {
                return None;
            }
            self.start_pass();
        }
        let service = self.ready.pop_front()?;
        self.left_in_pass -= 1;
        self.root_is_queued &= service.is_some();
        self.is_polling = true;
        Some(service.map_or(Pick::Root, Pick::Run))
    }

    /// Charges a poll of `time`. A service that `yielded` may be spinning, so jobs get a whole slice.
    pub(super) fn charge(&mut self, time: Nanos, yielded: bool, now: JobTime) {
        self.is_polling = false;
        self.pass_used += time;
        self.repaid_at = now.after(self.pass_used.min(LONGEST_GAP));
        self.gap_ends_at = self.gap_ends_at.max(now.after(if yielded { SLICE } else { GAP }));
        if self.pass_used >= SLICE {
            self.left_in_pass = 0;
        }
    }

    /// Ends the least gap early. Call it when a job yields, since it may be waiting for a service.
    #[inline]
    pub(super) fn close_gap(&mut self) {
        self.gap_ends_at = JobTime::default();
    }

    pub(super) fn drain(&mut self) -> impl Iterator<Item = Task> {
        self.ready.drain(..).flatten()
    }
}
