//! What the executor knows of one job.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::task::Waker;

use quantime_policies::{ClassId, Fifo, JobId, JobState, Nanos};

use super::sideline::Comebacks;
use super::{Site, TaskKey};
use crate::door::Places;
use crate::remote::ShelfKey;
use crate::task::Runnable;

pub(super) struct JobRecord {
    pub(super) order: u64,
    pub(super) age: Nanos,
    pub(super) time_runnable: Stopwatch,
    /// One more than an index into the table's `Extras`.
    pub(super) extras: Option<NonZeroU32>,
    pub(super) class: ClassId,
    pub(super) phase: Phase,
    pub(super) comebacks: Comebacks,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The policy has not heard of it.
    New,
    /// No task is ready.
    Blocked,
    /// The policy has it in its queue, and has not yet picked it.
    Arrived,
    /// The policy has it in its queue again.
    Queued,
    /// It has the open turn.
    Running,
    /// A task is ready, but the policy takes the job to be blocked.
    Sidelined,
}

impl Phase {
    #[inline]
    pub(super) fn is_queued(self) -> bool {
        matches!(self, Self::Arrived | Self::Queued)
    }
}

/// What few jobs need, kept apart so that the rest do not pay for it.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) size: Option<Nanos>,
    pub(super) deadline: Option<Nanos>,
    /// The policy gave up on the job, so its tasks are doomed as they wake.
    pub(super) is_dropped: bool,
    /// The children of a job with a deadline, which must be found if it is dropped.
    pub(super) members: HashSet<TaskKey>,
    pub(super) children: u32,
    /// The job's ready tasks, the lead among them. Used only while there are children.
    pub(super) ready: Fifo<TaskKey>,
    /// Those of a submitted job with children, any of which may be its last task.
    pub(super) places: Option<Box<Places>>,
    pub(super) is_cancelled: bool,
    /// Where the task of a stand-in is, and its place in the scheduler's list of them.
    pub(super) shelved: Option<(ShelfKey, usize)>,
    /// Its lead is `Send` and has no stack of its own, so it may go on on another core.
    pub(super) may_move: bool,
    pub(super) units: Option<u64>,
    /// Where a job of a pool was spawned. Its task may be out of reach, on a shelf.
    pub(super) site: Option<Site>,
    /// Another core's policy had it first.
    pub(super) has_moved: bool,
    /// The part of its age that it spent in blocking calls.
    pub(super) blocked: Nanos,
    /// A shutdown has put it in its report.
    pub(super) is_reported: bool,
}

/// What an ended task leaves. Dropping it may call back in, so that happens outside the scheduler.
pub(crate) struct Remains {
    pub(super) _waker: Option<Waker>,
    pub(super) _places: Option<Box<Places>>,
}

/// All the parts of a job, from one look-up.
pub(super) struct JobEntry<'a> {
    pub(super) id: JobId,
    pub(super) record: &'a mut JobRecord,
    /// The lead, while it is ready.
    pub(super) lead: &'a mut Option<Runnable>,
    pub(super) lead_is_alive: bool,
    pub(super) extras: Option<&'a mut Extras>,
}

impl JobEntry<'_> {
    /// The job as the policy sees it.
    #[inline]
    pub(super) fn state(&self) -> JobState {
        let mut state = JobState::new(self.id, self.record.order);
        (state.class, state.age) = (self.record.class, self.record.age);
        if let Some(extras) = &self.extras {
            state.size = extras.size;
            state.deadline = extras.deadline;
            state.units = extras.units;
        }
        state
    }

    /// The job as the policy saw it enqueued. `site` counts only if it has not been picked since it arrived.
    #[inline]
    pub(super) fn queued_state(&self, site: Option<Site>) -> JobState {
        let mut state = self.state();
        if self.record.phase == Phase::Arrived {
            state.site = site;
            state.is_moving = self.extras.as_ref().is_some_and(|extras| extras.has_moved);
        }
        state
    }

    pub(super) fn blocked(&self) -> Nanos {
        self.extras.as_ref().map_or(Nanos::ZERO, |extras| extras.blocked)
    }

    pub(super) fn cpu(&self) -> Nanos {
        self.record.age - self.blocked()
    }

    /// The job as the policy sees it leave.
    pub(super) fn last_state(&self) -> JobState {
        let mut state = self.state();
        state.is_cancelled = self.is_cancelled();
        state
    }

    #[inline]
    pub(super) fn is_cancelled(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.is_cancelled)
    }

    /// Whether it could go to another core as it stands.
    pub(super) fn can_move(&self) -> bool {
        let travels_light = |extras: &Extras| extras.children == 0 && extras.places.is_none();
        self.record.phase.is_queued()
            && self.lead.is_some()
            && self.extras.as_deref().is_some_and(|extras| extras.may_move && travels_light(extras))
    }

    /// The job's extras, if it has children.
    #[inline]
    pub(super) fn family(&mut self) -> Option<&mut Extras> {
        self.extras.as_deref_mut().filter(|extras| extras.children > 0)
    }

    #[inline]
    pub(super) fn has_ready(&mut self) -> bool {
        let lead_is_ready = self.lead.is_some();
        self.family().map_or(lead_is_ready, |family| !family.ready.is_empty())
    }

    #[inline]
    pub(super) fn has_tasks(&mut self) -> bool {
        self.lead_is_alive || self.family().is_some()
    }

    #[inline]
    pub(super) fn block(&mut self, now: Nanos) {
        self.record.phase = Phase::Blocked;
        self.record.time_runnable.stop(now);
    }
}

/// Fills an empty place without the check for something to drop, which is felt on each switch.
#[inline]
pub(super) fn fill(place: &mut Option<Runnable>, runnable: Runnable) {
    debug_assert!(place.is_none(), "a task has only one runnable");
    std::mem::forget(place.replace(runnable));
}

/// Adds up spans in one word: the starts are subtracted and the stops added.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stopwatch(i64);

impl Stopwatch {
    #[inline]
    pub(super) fn start(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_sub_unsigned(now.get());
    }

    #[inline]
    fn stop(&mut self, now: Nanos) {
        self.0 = self.0.wrapping_add_unsigned(now.get());
    }

    /// The total of a stopwatch that is running.
    pub(super) fn total(mut self, now: Nanos) -> Nanos {
        self.stop(now);
        Nanos::new(self.0.try_into().unwrap_or(0))
    }
}
