//! What the scheduler knows of one job.

use std::collections::HashSet;
use std::num::NonZeroU32;

use quantime_policies::{ClassId, Fifo, JobId, JobState, Nanos, ReservationId};

use super::throttle::YieldCount;
use crate::job_spec::Site;
use crate::raw_task::{Runnable, TaskKey};

pub(super) struct JobRecord {
    pub(super) order: u64,
    pub(super) age: Nanos,
    pub(super) time_runnable: Stopwatch,
    /// One more than the index of the job's `Extras` in the table.
    pub(super) extras: Option<NonZeroU32>,
    pub(super) class: ClassId,
    pub(super) phase: Phase,
    pub(super) yields: YieldCount,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The policy has not heard of the job.
    New,
    /// No task is ready.
    Blocked,
    /// The policy has it queued, and has never picked it.
    Arrived,
    /// The policy has it queued again.
    Queued,
    /// It has the open turn.
    Running,
    /// A task is ready, but the policy takes the job to be blocked.
    Throttled,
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
    pub(super) units: Option<u64>,
    pub(super) deadline: Option<Nanos>,
    pub(super) reservation: Option<ReservationId>,
    /// The job's last poll ended in a wait for a permit.
    pub(super) awaits_permit: bool,
    /// The part of the job's age that it spent in blocking calls.
    pub(super) blocked: Nanos,
    /// The time in blocking calls on carriers, which do not hold the core.
    pub(super) blocked_on_carrier: Nanos,
    pub(super) children: u32,
    /// The job's ready tasks, the lead among them. It is used only while there are children.
    pub(super) ready: Fifo<TaskKey>,
    /// The children of a job with a deadline, which must be found if it is shed.
    pub(super) members: HashSet<TaskKey>,
    /// Set for a job that came through a pool's steal queue.
    pub(super) pooled: Option<Pooled>,
    /// The policy gave up on the job, so its tasks are cancelled as they wake.
    pub(super) is_shed: bool,
    pub(super) is_cancelled: bool,
    /// A task of the job has a stack of its own, which must stay on the worker's thread.
    pub(super) has_stack: bool,
    /// A shutdown has put the job in its report.
    pub(super) is_reported: bool,
}

impl Extras {
    pub(super) fn may_be_shed(&self) -> bool {
        self.deadline.is_some() || self.reservation.is_some()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pooled {
    pub(super) site: Site,
    pub(super) arrival: Nanos,
    /// The job's task is still in the steal queue, or has been stolen from there.
    pub(super) is_placeholder: bool,
    /// Another core's policy had the job first.
    pub(super) has_moved: bool,
    /// Nothing ties the job to this thread.
    pub(super) may_move: bool,
}

/// All the parts of a job, from one look-up.
pub(super) struct JobEntry<'a, S> {
    pub(super) id: JobId,
    pub(super) record: &'a mut JobRecord,
    /// The job's first task, while that is ready.
    pub(super) lead: &'a mut Option<Runnable<S>>,
    pub(super) lead_is_alive: bool,
    pub(super) extras: Option<&'a mut Extras>,
}

impl<S> JobEntry<'_, S> {
    /// The job as the policy sees it.
    #[inline]
    pub(super) fn state(&self) -> JobState {
        let mut state = JobState::new(self.id, self.record.order);
        state.class = self.record.class;
        state.age = self.record.age;
        if let Some(extras) = &self.extras {
            state.size = extras.size;
            state.deadline = extras.deadline;
            state.units = extras.units;
        }
        state
    }

    /// The job as the policy saw it enqueued. `site` is part of that only until the first pick.
    #[inline]
    pub(super) fn queued_state(&self, site: Site) -> JobState {
        let mut state = self.state();
        if self.record.phase == Phase::Arrived {
            state.site = Some(site);
            state.reservation = self.reservation();
            state.is_moving = self.pooled().is_some_and(|pooled| pooled.has_moved);
        }
        state
    }

    /// The job as the policy sees it leave.
    #[inline]
    pub(super) fn last_state(&self) -> JobState {
        let mut state = self.state();
        state.is_cancelled = self.is_cancelled();
        state
    }

    #[inline]
    pub(super) fn is_cancelled(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.is_cancelled)
    }

    #[inline]
    pub(super) fn pooled(&self) -> Option<Pooled> {
        self.extras.as_ref()?.pooled
    }

    #[inline]
    pub(super) fn reservation(&self) -> Option<ReservationId> {
        self.extras.as_ref()?.reservation
    }

    pub(super) fn is_placeholder(&self) -> bool {
        self.pooled().is_some_and(|pooled| pooled.is_placeholder)
    }

    pub(super) fn blocked(&self) -> Nanos {
        self.extras.as_ref().map_or(Nanos::ZERO, |extras| extras.blocked)
    }

    pub(super) fn blocked_on_carrier(&self) -> Nanos {
        self.extras.as_ref().map_or(Nanos::ZERO, |extras| extras.blocked_on_carrier)
    }

    pub(super) fn cpu(&self) -> Nanos {
        self.record.age - self.blocked()
    }

    /// Whether the job could go to another core as it stands.
    pub(super) fn can_move(&mut self) -> bool {
        self.record.phase.is_queued()
            && self.lead.is_some()
            && self.family().is_none()
            && self.pooled().is_some_and(|pooled| pooled.may_move)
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

/// Fills an empty slot without the check for something to drop, which is felt on each switch.
#[inline]
pub(super) fn fill<S>(slot: &mut Option<Runnable<S>>, task: Runnable<S>) {
    debug_assert!(slot.is_none(), "a task has only one runnable");
    std::mem::forget(slot.replace(task));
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
    pub(crate) fn total(mut self, now: Nanos) -> Nanos {
        self.stop(now);
        Nanos::new(self.0.try_into().unwrap_or(0))
    }
}
