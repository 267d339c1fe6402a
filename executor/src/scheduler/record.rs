//! What the scheduler knows of one job.

use std::num::NonZeroU32;
use std::sync::Arc;

use quantime_policies::{ClassId, Fifo, JobId, JobState, Nanos, ReservationId, Variant};

use super::event::Event;
use super::stopwatch::Stopwatch;
use super::throttle::YieldCount;
use crate::account::{Account, CutOff, Times, Waits};
use crate::job_spec::{ClassName, JobSpec, Site};
use crate::raw_task::{Task, TaskKey};

/// `order` and `age` are kept apart. Side by side they are read in one wide load, which stalls
/// until the new age has been stored, and costs a switch a tenth more.
#[repr(C)]
pub(super) struct JobRecord {
    pub(super) order: u64,
    pub(super) time_runnable: Stopwatch,
    pub(super) age: Nanos,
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

/// Why a job is blocked, if not at an await point of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HoldUp {
    Permit,
    Call,
}

/// What few jobs need, kept apart so that the rest do not pay for it.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) variant: Variant,
    pub(super) size: Option<Nanos>,
    pub(super) units: Option<u64>,
    pub(super) deadline: Option<Nanos>,
    pub(super) reservation: Option<ReservationId>,
    /// What keeps the job from running, until its next wake. That time counts as waiting.
    pub(super) hold_up: Option<HoldUp>,
    /// Its age, for as long as every poll has ended in a wait for a permit.
    pub(super) age_unstarted: Nanos,
    /// Its `waiting` stays zero, since that follows from the record's stopwatch.
    pub(super) times: Times,
    pub(super) recorded: Option<Box<Recorded>>,
    pub(super) children: u32,
    /// The job's ready tasks, the lead among them. It is used only while there are children.
    pub(super) ready: Fifo<TaskKey>,
    /// The head of the list of children, which runs through their slots.
    pub(super) newest_child: Option<TaskKey>,
    /// Set for a job that may go to other cores of a pool.
    pub(super) pooled: Option<Pooled>,
    /// Set for a parallel job, of which this core has only a part.
    pub(super) part: Option<Part>,
    /// Once it is set, no task is ready, and each is cancelled as it wakes.
    pub(super) cut_off: Option<CutOff>,
    pub(super) is_cancelled: bool,
    /// A shutdown has found it in the middle of a poll, and does not wait for it.
    pub(super) outlasts_shutdown: bool,
    /// A shutdown has put the job in its report.
    pub(super) is_reported: bool,
}

impl Extras {
    pub(super) fn may_be_shed(&self) -> bool {
        self.deadline.is_some() || self.reservation.is_some()
    }
}

/// What only a recorder needs.
#[derive(Default)]
pub(super) struct Recorded {
    /// How long the job or part had been ready or running when its last poll ended.
    pub(super) active: Nanos,
    /// Those of a parallel job are in its account instead.
    pub(super) waits: Waits,
}

#[derive(Clone, Copy)]
pub(super) struct Pooled {
    pub(super) site: Site,
    pub(super) arrival: Nanos,
    /// The job's task is still in the steal queue, or has been stolen from there.
    pub(super) is_placeholder: bool,
    /// Another core's policy had the job first.
    pub(super) has_moved: bool,
    /// Nothing ties the job to this core.
    pub(super) may_move: bool,
}

impl Pooled {
    pub(super) fn new(site: Site, arrival: Nanos) -> Self {
        Self { site, arrival, is_placeholder: false, has_moved: false, may_move: true }
    }
}

/// One core's link to the account of a parallel job.
pub(super) struct Part {
    pub(super) account: Arc<Account>,
    pub(super) core: usize,
    /// How much of the record's age the account has.
    pub(super) synced: Nanos,
    /// How much of the record's age is from other parts.
    pub(super) elsewhere: Nanos,
}

impl Part {
    /// Adds the part's new time to the account, and takes the whole job's age.
    #[inline(never)]
    fn sync(&mut self, age: &mut Nanos, size: &mut Option<Nanos>) {
        self.synced = self.account.add_age(*age - self.synced);
        self.elsewhere += self.synced - *age;
        *age = self.synced;
        *size = self.account.size();
        self.account.set_ready_on(self.core, true);
    }
}

/// All that is known of a job, from one look-up.
pub(super) struct JobEntry<'a> {
    pub(super) id: JobId,
    pub(super) record: &'a mut JobRecord,
    /// The job's first task, while that is ready.
    pub(super) lead: &'a mut Option<Task>,
    pub(super) lead_is_alive: bool,
    pub(super) extras: Option<&'a mut Extras>,
}

impl JobEntry<'_> {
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
            state.is_parallel = extras.part.is_some();
        }
        state
    }

    /// As `state`, with a parallel job's age brought up to date. Call it as a turn ends or the job wakes.
    #[inline]
    pub(super) fn synced_state(&mut self) -> JobState {
        if let Some(Extras { part: Some(part), size, .. }) = self.extras.as_deref_mut() {
            part.sync(&mut self.record.age, size);
        }
        self.state()
    }

    #[inline]
    pub(super) fn part(&self) -> Option<&Part> {
        self.extras.as_ref()?.part.as_ref()
    }

    #[inline]
    pub(super) fn cut_off(&self) -> Option<CutOff> {
        self.extras.as_ref()?.cut_off
    }

    /// The job as the policy saw it enqueued. `site` is part of that only until the first pick.
    #[inline]
    pub(super) fn queued_state(&self, site: Site) -> JobState {
        let mut state = self.state();
        if self.record.phase == Phase::Arrived {
            state.site = Some(site);
            state.variant = self.variant();
            state.reservation = self.reservation();
            state.is_moving = self.pooled().is_some_and(|pooled| pooled.has_moved);
            if let Some(part) = self.part() {
                state.site = Some(part.account.origin.site);
                state.is_moving = true;
            }
        }
        state
    }

    /// Describes the job to another core. `class` is the name of its class.
    pub(super) fn spec(&self, class: &str, arrival: Nanos) -> JobSpec {
        let JobState { size, units, deadline, .. } = self.state();
        JobSpec {
            class: Some(ClassName::Given(class.to_owned().into())),
            variant: self.variant(),
            size,
            units,
            deadline: deadline.map(|deadline| deadline - arrival),
            is_service: false,
            reservation: self.reservation(),
        }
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

    #[inline]
    pub(super) fn variant(&self) -> Variant {
        self.extras.as_ref().map_or(Variant::Default, |extras| extras.variant)
    }

    pub(super) fn outlasts_shutdown(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.outlasts_shutdown)
    }

    pub(super) fn is_placeholder(&self) -> bool {
        self.pooled().is_some_and(|pooled| pooled.is_placeholder)
    }

    /// The job's other times, or this part's, apart from `waiting`.
    pub(super) fn noted_times(&self) -> Times {
        self.extras.as_ref().map(|extras| extras.times).unwrap_or_default()
    }

    fn blocked(&self) -> Nanos {
        self.noted_times().blocked
    }

    /// The job's CPU time. For a parallel job, it is that of this part.
    pub(super) fn cpu(&self) -> Nanos {
        self.record.age - self.blocked() - self.part().map_or(Nanos::ZERO, |part| part.elsewhere)
    }

    /// The CPU time of the job on all cores. Other parts' latest turns may be missing.
    pub(super) fn cpu_in_all(&self) -> Nanos {
        let Some(Part { account, synced, .. }) = self.part() else { return self.cpu() };
        self.record.age + (account.age() - *synced) - self.blocked() - account.times().blocked
    }

    /// Reports the end of a job that is not parallel, as `job`.
    pub(super) fn ended<'a>(&'a self, job: &'a JobState, arrival: Nanos, now: Nanos) -> Event<'a> {
        let recorded = self.extras.as_ref().and_then(|extras| extras.recorded.as_ref());
        let waits = recorded.map_or(&[][..], |recorded| &recorded.waits.list);
        Event::Ended { job, cpu: self.cpu(), times: self.times(now), waits, arrival, now }
    }

    /// The job's other times, or this part's, up to `now`.
    pub(super) fn times(&self, now: Nanos) -> Times {
        let mut runnable = self.record.time_runnable;
        if self.record.phase == Phase::Blocked && self.hold_up().is_none() {
            runnable.start(now);
        }
        Times { waiting: runnable.total(now) - self.cpu(), ..self.noted_times() }
    }

    /// Whether the job could go to another core as it stands.
    pub(super) fn can_move(&mut self) -> bool {
        self.record.phase.is_queued()
            && self.lead.is_some()
            && self.family().is_none()
            && self.part().is_none()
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
    pub(super) fn hold_up(&self) -> Option<HoldUp> {
        self.extras.as_ref()?.hold_up
    }

    /// Call it after a poll of `time` that ended in a wait for a permit. It gives the job's reservation if
    /// none of its code has run, so that it may still be dropped.
    #[cold]
    pub(super) fn reservation_if_unstarted(&mut self, time: Nanos) -> Option<ReservationId> {
        let extras = self.extras.as_mut().filter(|extras| extras.part.is_none())?;
        if extras.age_unstarted + time != self.record.age {
            return None;
        }
        extras.age_unstarted = self.record.age;
        extras.reservation
    }

    /// Restarts the stopwatch of a blocked job that has become ready `at` that time.
    #[inline]
    pub(super) fn unblock(&mut self, at: Nanos) {
        if self.extras.as_mut().and_then(|extras| extras.hold_up.take()).is_none() {
            self.record.time_runnable.start(at);
        }
    }

    #[inline]
    pub(super) fn block(&mut self, now: Nanos) {
        self.record.phase = Phase::Blocked;
        if self.hold_up().is_none() {
            self.record.time_runnable.stop(now);
        }
        if let Some(part) = self.part() {
            part.account.set_ready_on(part.core, false);
        }
    }
}

/// Fills an empty slot without the check for something to drop, which is felt on each switch.
#[inline]
pub(super) fn fill(slot: &mut Option<Task>, task: Task) {
    debug_assert!(slot.is_none(), "a task has only one runnable");
    std::mem::forget(slot.replace(task));
}
