//! Opening, extending and closing the turns that the policy grants.
//!
//! 1. `pick` takes a job from the run queue and opens its turn.
//! 2. Each poll of one of its tasks is charged to the turn. The turn stays open across polls, and
//!    while services run, so a pause for a timer does not change the order of jobs.
//! 3. The turn is marked as over when it is used up, the job yields, or a newcomer preempts it. The
//!    job is queued again only at the next `pick`, behind the jobs that arrived during its turn.
//! 4. If the job blocks or ends, the turn closes at once.
//!
//! This is the path of every switch, so it looks each job up as few times as it can, and keeps what
//! is rare out of line. The policy may panic, so each task is in the table before it is called,
//! where the teardown finds it.

use quantime_policies::{Cause, JobId, JobState, Nanos, Policy, Turn};

use super::event::TurnEnd;
use super::job_time::JobTime;
use super::poll::{Pause, Pick, Polled};
use super::record::{HoldUp, JobEntry, Phase, fill};
use super::run_queue::RunQueue;
use super::table::Table;
use super::throttle::{Throttle, YieldCount};
use crate::job_spec::Site;
use crate::raw_task::{Task, TaskKey};

/// The longest that checkpoints let one poll run.
///
/// In `select!`, a computation that never paused would hide its sibling
/// futures, whose timers are not even set until they are polled.
pub(super) const LONGEST_POLL: Nanos = Nanos::from_micros(1_000);

pub(super) struct Turns {
    run_queue: RunQueue,
    throttle: Throttle,
    open: Option<OpenTurn>,
    /// Whether a task of the open turn's job is being polled.
    is_polling: bool,
    /// When the current poll began, or the last one ended.
    now: Nanos,
    job_time: JobTime,
    /// The jobs that the policy has shed, until the scheduler takes them.
    shed: Vec<JobId>,
    /// The job that had just yielded when `pick` gave [`Pick::Shed`]. The next `pick` must prefer another.
    yielder_before_shed: Option<JobId>,
}

#[derive(Clone, Copy)]
struct OpenTurn {
    job: JobId,
    limit: Nanos,
    used: Nanos,
    /// Why the turn is over, once it is.
    end: Option<Cause>,
    /// The turn ended with `yield_now`, so the next must be another job's.
    gave_way: bool,
}

impl OpenTurn {
    #[inline(always)]
    fn charge(&mut self, job: &mut JobEntry<'_>, time: Nanos) {
        self.used += time;
        job.record.age += time;
    }

    /// Ends the turn of a job that would go on, if it has had its time or may be spinning.
    #[inline]
    fn end_if_spent(&mut self, job: &JobEntry<'_>) {
        if self.used >= self.limit {
            self.end = Some(Cause::Expired);
        } else if job.record.yields.is_at_limit() {
            self.end = Some(Cause::Yielded);
        }
    }
}

impl Turns {
    pub(super) fn new(policy: Box<dyn Policy>) -> Self {
        Self {
            run_queue: RunQueue::new(policy),
            throttle: Throttle::new(),
            open: None,
            is_polling: false,
            now: Nanos::ZERO,
            job_time: JobTime::default(),
            shed: Vec::new(),
            yielder_before_shed: None,
        }
    }

    /// The policy, for calls that neither add a job to its queue nor take one out.
    #[inline]
    pub(super) fn policy(&mut self) -> &mut dyn Policy {
        self.run_queue.policy()
    }

    pub(super) fn now(&self) -> Nanos {
        self.now
    }

    #[inline]
    pub(super) fn set_now(&mut self, now: Nanos) {
        self.now = now;
    }

    pub(super) fn job_time(&self) -> JobTime {
        self.job_time
    }

    /// The jobs that are running or could. All that are throttled count as one.
    #[inline]
    pub(super) fn runnable(&self) -> usize {
        self.run_queue.len()
            + usize::from(self.open.is_some())
            + usize::from(!self.throttle.is_empty())
    }

    /// The job that is being polled, if one is.
    #[inline]
    pub(super) fn polled_job(&self) -> Option<JobId> {
        self.open.as_ref().filter(|_| self.is_polling).map(|turn| turn.job)
    }

    /// How much of its turn the polled job had used before this poll.
    pub(super) fn used_in_poll_turn(&self) -> Nanos {
        self.open.filter(|_| self.is_polling).map_or(Nanos::ZERO, |turn| turn.used)
    }

    /// How the open turn will stand after a poll of `time`, if the job could then go on.
    pub(super) fn end_after(&self, time: Nanos) -> TurnEnd {
        match self.open {
            Some(OpenTurn { end: Some(Cause::Preempted), .. }) => TurnEnd::Preempted,
            Some(OpenTurn { used, limit, .. }) if used + time >= limit => TurnEnd::Expired,
            _ => TurnEnd::Paused,
        }
    }

    /// Notes that no task is being polled. An open turn stays open.
    pub(super) fn stop_polling(&mut self) {
        self.is_polling = false;
    }

    /// How long the open turn's poll may run in all, if a service is due at `service_due`.
    #[inline(always)]
    pub(super) fn budget(&self, service_due: JobTime) -> Nanos {
        self.time_left(service_due).min(LONGEST_POLL)
    }

    /// As `budget`, for a poll that has no checkpoints, and so cannot let its sibling futures run anyway.
    #[inline(always)]
    pub(super) fn time_left(&self, service_due: JobTime) -> Nanos {
        let Some(OpenTurn { limit, used, end: None, .. }) = self.open else { return Nanos::ZERO };
        self.time_within(limit - used, service_due)
    }

    #[inline(always)]
    fn time_within(&self, left_in_turn: Nanos, service_due: JobTime) -> Nanos {
        left_in_turn.min(self.job_time.until(service_due.min(self.throttle.due_at())))
    }

    /// Gives the policy a job that is new to it, and arrived `at` that time.
    #[inline(always)]
    pub(super) fn arrive(&mut self, table: &mut Table, job: JobId, site: Site, at: Nanos) {
        let entry = table.job(job);
        entry.record.phase = Phase::Arrived;
        let state = entry.queued_state(site);
        self.enqueue(table, &state, Cause::Arrived, at);
    }

    /// Takes the woken task `key` of `job`. `at` gives the time of the wake, if that is needed.
    #[inline]
    pub(super) fn wake(
        &mut self,
        table: &mut Table,
        job: JobId,
        key: TaskKey,
        task: Task,
        at: impl FnOnce() -> Nanos,
    ) {
        let mut entry = table.push_ready(job, key, task);
        if matches!(entry.record.phase, Phase::Blocked | Phase::Running) {
            entry.record.yields.add();
        }
        if entry.record.phase != Phase::Blocked {
            return;
        }
        let at = at();
        entry.unblock(at);
        if entry.record.yields.is_at_limit() && self.is_spinning(table, job) {
            self.throttle_spinner(table, job);
        } else {
            self.enqueue_woken(table, job, at);
        }
    }

    /// Queues a blocked job that has been given a further task `at` that time.
    pub(super) fn unblock(&mut self, table: &mut Table, job: JobId, at: Nanos) {
        table.job(job).unblock(at);
        self.enqueue_woken(table, job, at);
    }

    #[inline]
    fn enqueue_woken(&mut self, table: &mut Table, job: JobId, at: Nanos) {
        let mut entry = table.job(job);
        entry.record.phase = Phase::Queued;
        let state = entry.synced_state();
        self.enqueue(table, &state, Cause::Woke, at);
    }

    /// Queues the `newcomer`, and ends the open turn if the policy says that it preempts.
    #[inline(always)]
    fn enqueue(&mut self, table: &mut Table, newcomer: &JobState, cause: Cause, at: Nanos) {
        self.run_queue.push(newcomer, cause);
        if let Some(turn) = self.open.as_mut().filter(|turn| turn.end.is_none()) {
            let mut running = table.job(turn.job).state();
            if self.is_polling {
                running.age += at - self.now;
            }
            turn.end =
                self.run_queue.policy().preempts(&running, newcomer).then_some(Cause::Preempted);
        }
    }

    /// Ends the open turn if the policy goes by size. Call it when the running job changes its hint.
    pub(super) fn size_changed(&mut self) {
        if let Some(turn) = self.open.as_mut().filter(|_| self.run_queue.policy().heeds_size()) {
            turn.end.get_or_insert(Cause::Preempted);
        }
    }

    /// Takes a job out of its turn, the throttle or the policy's queue, and marks it as blocked.
    /// Call it between polls. `site` is where the job was spawned.
    pub(super) fn remove(&mut self, table: &mut Table, job: JobId, site: Site) {
        let mut entry = table.job(job);
        let phase = entry.record.phase;
        if matches!(phase, Phase::New | Phase::Blocked) {
            return;
        }
        let state =
            if phase == Phase::Running { entry.synced_state() } else { entry.queued_state(site) };
        entry.block(self.now);
        match phase {
            // By way of the queue, since the policy would take a block for a wait on I/O.
            Phase::Running => {
                let turn = self.open.take().expect("a turn is open");
                self.run_queue.policy().charge(&state, turn.used);
                self.run_queue.push(&state, Cause::Preempted);
                self.run_queue.remove(&state);
            }
            Phase::Throttled => self.throttle.remove(job),
            _ => self.run_queue.remove(&state),
        }
    }

    /// Goes on with the open turn, or opens the next.
    #[inline(always)]
    pub(super) fn pick(&mut self, table: &mut Table) -> Pick {
        let mut yielder;
        if let Some(OpenTurn { job, used, end, gave_way, .. }) = self.open {
            let Some(cause) = end else {
                let pick = table.pop_ready(job);
                self.is_polling = matches!(pick, Pick::Run(_));
                return pick;
            };
            self.requeue(table, job, used, cause);
            yielder = gave_way.then_some(job);
        } else {
            yielder = self.yielder_before_shed.take();
        }
        if self.run_queue.len() == 0 && !self.release_all(table) {
            return Pick::Idle;
        }
        loop {
            if table.any_deadline() && self.shed_hopeless(table) {
                self.yielder_before_shed = yielder;
                return Pick::Shed;
            }
            let turn = self.run_queue.pop(self.now);
            if let Some((pick, _)) = self.open(table, turn, yielder.take()) {
                return pick;
            }
        }
    }

    /// Opens `turn`, and gives its limit too. If it is for the `yielder` and another job could run, it
    /// gives `None`, and the caller must pick again.
    #[inline(always)]
    fn open(
        &mut self,
        table: &mut Table,
        turn: Turn,
        yielder: Option<JobId>,
    ) -> Option<(Pick, Nanos)> {
        let id = turn.job();
        let job = table.find_job(id).filter(|job| job.record.phase.is_queued());
        let mut job = job.expect("the policy picked a job that is not queued");
        job.record.phase = Phase::Running;
        let limit = turn.limit(job.record.age);
        self.open =
            Some(OpenTurn { job: id, limit, used: Nanos::ZERO, end: None, gave_way: false });
        if yielder == Some(id) {
            std::hint::cold_path();
            if self.run_queue.len() > 0 {
                self.throttle_yielder(table, id);
                return None;
            }
        }
        let pick = match job.family() {
            None => job.lead.take().map_or(Pick::Placeholder(TaskKey::lead_of(id)), Pick::Run),
            Some(_) => table.pop_ready(id),
        };
        self.is_polling = matches!(pick, Pick::Run(_));
        Some((pick, limit))
    }

    /// The policy chose `yielder` again. To hear its second choice, tell it that the job has blocked.
    #[cold]
    fn throttle_yielder(&mut self, table: &mut Table, yielder: JobId) {
        self.is_polling = false;
        self.close_as_blocked(table);
        table.job(yielder).record.phase = Phase::Throttled;
        self.throttle.add_yielder(yielder, self.job_time);
    }

    /// Blocks the jobs that the policy gives up on. Returns whether there were any.
    #[inline(never)]
    fn shed_hopeless(&mut self, table: &mut Table) -> bool {
        while let Some(id) = self.run_queue.shed(self.now) {
            let job = table.find_job(id).filter(|job| job.record.phase.is_queued());
            job.expect("the policy shed a job that is not queued").block(self.now);
            self.shed.push(id);
        }
        !self.shed.is_empty()
    }

    /// The jobs behind the last [`Pick::Shed`].
    pub(super) fn take_shed(&mut self) -> Vec<JobId> {
        std::mem::take(&mut self.shed)
    }

    /// Closes a turn that is over, and queues or throttles its job.
    #[inline(always)]
    fn requeue(&mut self, table: &mut Table, id: JobId, used: Nanos, cause: Cause) {
        self.release_yielder(table);
        if table.job(id).record.yields.is_at_limit() && self.is_spinning(table, id) {
            self.close_as_blocked(table);
            return self.throttle_spinner(table, id);
        }
        self.open = None;
        let mut job = table.job(id);
        job.record.phase = Phase::Queued;
        let state = job.synced_state();
        self.run_queue.policy().charge(&state, used);
        self.run_queue.push(&state, cause);
    }

    fn close_as_blocked(&mut self, table: &mut Table) {
        let turn = self.open.take().expect("a turn is open");
        let state = table.job(turn.job).synced_state();
        self.run_queue.policy().charge(&state, turn.used);
        self.run_queue.policy().blocked(&state);
    }

    /// Charges a poll of `time`, whose task is ready again and back in the table.
    #[inline]
    pub(super) fn charge_paused(&mut self, table: &mut Table, why: Pause, time: Nanos) {
        self.is_polling = false;
        let turn = self.open.as_mut().expect("a job is polled in its turn");
        let mut job = table.job(turn.job);
        turn.charge(&mut job, time);
        if why != Pause::Checkpoint {
            job.record.yields.add();
        }
        if why.keeps_turn() {
            turn.end_if_spent(&job);
        } else {
            turn.end = Some(Cause::Yielded);
            turn.gave_way |= why == Pause::Yield;
        }
        self.pass_job_time(table, time);
    }

    /// Adds `time` to the open turn, in the middle of a poll.
    pub(super) fn charge_unseen(&mut self, table: &mut Table, time: Nanos) {
        let turn = self.open.as_mut().expect("a job is polled in its turn");
        turn.charge(&mut table.job(turn.job), time);
    }

    /// Charges a poll of `time` whose task has blocked or `has_ended`. Returns whether its job has ended.
    /// If that is a part of a parallel job, the caller must call `left` next.
    #[inline(always)]
    pub(super) fn charge_stopped(
        &mut self,
        table: &mut Table,
        has_ended: bool,
        time: Nanos,
    ) -> bool {
        self.is_polling = false;
        self.pass_job_time(table, time);
        let turn = self.open.as_mut().expect("a job is polled in its turn");
        let mut job = table.job(turn.job);
        turn.charge(&mut job, time);
        if job.has_ready() {
            if has_ended {
                // A job whose tasks finish is not spinning.
                job.record.yields = YieldCount::default();
            }
            turn.end_if_spent(&job);
            return false;
        }
        let mut state = job.synced_state();
        self.run_queue.policy().charge(&state, turn.used);
        self.open = None;
        if job.has_tasks() {
            job.block(self.now);
            state.awaits_permit = job.hold_up() == Some(HoldUp::Permit);
            if state.awaits_permit {
                state.reservation = job.reservation_if_unstarted(time);
            }
            self.run_queue.policy().blocked(&state);
            self.release_yielder(table);
            return false;
        }
        state.is_cancelled = job.is_cancelled();
        if !state.is_parallel {
            self.left(table, &state);
        }
        true
    }

    /// Tells the policy that a job has left, and lets a spinner see whether it was waiting for that.
    #[inline(always)]
    pub(super) fn left(&mut self, table: &mut Table, job: &JobState) {
        self.run_queue.policy().left(job);
        if let Some(spinner) = self.throttle.pop_spinner() {
            self.release(table, spinner);
        }
    }

    /// `charge_paused` and `pick` in one, for the commonest switch: a job of one task gives up its
    /// turn, and nothing else is due. In any other case it changes nothing and gives the task back.
    #[inline(always)]
    pub(super) fn switch(
        &mut self,
        table: &mut Table,
        key: TaskKey,
        task: Task,
        why: Pause,
        poll: Polled,
    ) -> Result<Option<(Pick, Nanos)>, Task> {
        let Polled { time, checkpoints, .. } = poll;
        let job_time = self.job_time.after_poll(time);
        if self.is_polling
            && !why.keeps_turn()
            && !table.any_deadline()
            && self.throttle.is_quiet_at(job_time)
            && let Some(OpenTurn { used, .. }) = self.open
            && let Some(mut job) = table.find_job(key.as_job())
            && job.family().is_none()
            && job.record.yields.add_below_limit()
        {
            self.job_time = job_time;
            job.record.age += time;
            job.record.phase = Phase::Queued;
            fill(job.lead, task);
            if checkpoints > 0 {
                self.run_queue.policy().progressed(checkpoints);
            }
            let turn = self.run_queue.switch(&job.synced_state(), used + time, self.now);
            let opened = self.open(table, turn, (why == Pause::Yield).then_some(key.as_job()));
            return Ok(opened.map(|(pick, limit)| {
                (pick, self.time_within(limit, JobTime::NEVER).min(LONGEST_POLL))
            }));
        }
        Err(task)
    }

    /// Restarts the yield count of `job`, which is at the limit. Returns whether to throttle it.
    #[cold]
    fn is_spinning(&mut self, table: &mut Table, job: JobId) -> bool {
        table.job(job).record.yields = YieldCount::default();
        // Throttle it if the policy keeps some job waiting, or if this job could keep other spinners out.
        self.throttle.any_spinner() || self.run_queue.policy().holds_back()
    }

    fn throttle_spinner(&mut self, table: &mut Table, job: JobId) {
        table.job(job).record.phase = Phase::Throttled;
        self.throttle.add_spinner(job, self.job_time);
    }

    /// Advances job time, and releases the throttled jobs whose back-off has run out.
    #[inline(always)]
    fn pass_job_time(&mut self, table: &mut Table, time: Nanos) {
        self.job_time = self.job_time.after_poll(time);
        while self.job_time >= self.throttle.due_at()
            && let Some(job) = self.throttle.pop_due(self.job_time)
        {
            self.release(table, job);
        }
    }

    #[inline]
    fn release_yielder(&mut self, table: &mut Table) {
        if let Some(job) = self.throttle.pop_yielder() {
            self.release(table, job);
        }
    }

    /// Releases every throttled job. Returns whether there was any.
    fn release_all(&mut self, table: &mut Table) -> bool {
        while let Some(job) = self.throttle.pop_yielder().or_else(|| self.throttle.pop_spinner()) {
            self.release(table, job);
        }
        self.run_queue.len() > 0
    }

    /// Gives the policy a job that was throttled.
    #[inline(never)]
    fn release(&mut self, table: &mut Table, job: JobId) {
        self.enqueue_woken(table, job, self.now);
    }
}
