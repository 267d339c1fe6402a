//! Opening, extending and closing the turns that the policy grants.
//!
//! This is the path of every switch. It looks each job up as few times as it
//! can, and keeps what is rare out of line.

use quantime_policies::{Cause, JobId, Nanos, Turn};

use super::record::{JobEntry, Phase, Remains, fill};
use super::{Pause, Polling, Scheduler, TaskKey};
use crate::task::Runnable;

/// A turn spans several polls, and stays open while services run.
#[derive(Clone, Copy)]
pub(super) struct OpenTurn {
    pub(super) job: JobId,
    pub(super) limit: Nanos,
    pub(super) used: Nanos,
    /// Set once the turn is over. The job is requeued just before the next pick,
    /// so that it goes behind the jobs that arrived during its turn.
    pub(super) end: Option<Cause>,
    /// It ended with `yield_now`, so the next turn must be another job's.
    gave_way: bool,
}

impl OpenTurn {
    #[inline(always)]
    pub(super) fn charge(&mut self, job: &mut JobEntry<'_>, cpu: Nanos) {
        self.used += cpu;
        job.record.age += cpu;
    }

    /// For a job that would go on.
    #[inline]
    fn end_if_spent(&mut self, job: &JobEntry<'_>) {
        if self.used >= self.limit {
            self.end = Some(Cause::Expired);
        } else if job.record.comebacks.is_spent() {
            self.end = Some(Cause::Yielded);
        }
    }
}

impl Scheduler {
    #[inline(always)]
    pub(super) fn next_job_task(&mut self) -> Option<Runnable> {
        let mut yielder = None;
        if let Some(OpenTurn { job, used, end, gave_way, .. }) = self.turn {
            let Some(cause) = end else { return self.table.pop_ready(job) };
            self.requeue(job, used, cause);
            yielder = gave_way.then_some(job);
        }
        if self.queued == 0 && !self.recall_all() {
            return None;
        }
        if self.table.any_deadline() {
            yielder = self.yielder_before_drop.take().or(yielder);
            if self.shed() {
                self.yielder_before_drop = yielder;
                return None;
            }
        }
        let turn = self.policy.pick(self.now);
        self.queued -= 1;
        self.open_turn_after(yielder, turn)
    }

    /// [`paused`](Self::paused) and [`next`](Self::next) in one, for the commonest switch: a job
    /// of one task gives up its turn, and nothing else is due. In any other case it does only
    /// `paused`, and returns `None`.
    #[inline(always)]
    pub(crate) fn switch(
        &mut self,
        key: TaskKey,
        runnable: Runnable,
        why: Pause,
        cpu: Nanos,
        now: Nanos,
    ) -> Option<(Runnable, Nanos)> {
        let job_time = self.job_time.after_poll(cpu);
        if self.polling == Polling::Job
            && why != Pause::Checkpoint
            && !self.services.any_ready()
            && !self.table.any_deadline()
            && self.sideline.is_quiet_at(job_time)
            && let Some(OpenTurn { used, .. }) = self.turn
            && let Some(mut job) = self.table.find_job(key.as_job())
            && job.family().is_none()
            && job.record.comebacks.add_unless_last()
        {
            (self.now, self.job_time) = (now, job_time);
            job.record.age += cpu;
            job.record.phase = Phase::Queued;
            fill(job.lead, runnable);
            let turn = self.policy.switch(&job.state(), used + cpu, Cause::Yielded, now);
            let runnable =
                self.open_turn_after((why == Pause::Yield).then_some(key.as_job()), turn)?;
            return Some((runnable, self.job_budget()));
        }
        self.paused(key, runnable, why, cpu, now);
        None
    }

    /// Opens `turn`, unless it is for the `yielder` and another job could have one.
    ///
    /// It is `None` if a job was dropped on the way, or has gone to another core.
    #[inline(always)]
    fn open_turn_after(&mut self, yielder: Option<JobId>, turn: Option<Turn>) -> Option<Runnable> {
        let (job, runnable) = self.open_turn(turn)?;
        if yielder == Some(job) && self.queued > 0 {
            self.pick_another(job, runnable)
        } else {
            Some(runnable)
        }
    }

    #[inline(always)]
    fn requeue(&mut self, id: JobId, used: Nanos, cause: Cause) {
        self.recall_yielder();
        let job = self.table.job(id);
        if job.record.comebacks.is_spent() {
            return self.requeue_or_sideline(id, used, cause);
        }
        self.turn = None;
        self.queued += 1;
        job.record.phase = Phase::Queued;
        let state = job.state();
        self.policy.charge(&state, used);
        self.policy.enqueue(&state, cause);
    }

    #[cold]
    fn requeue_or_sideline(&mut self, job: JobId, used: Nanos, cause: Cause) {
        if self.is_spinning(job) {
            self.close_turn_as_blocked();
            self.sideline_spinner(job);
        } else {
            self.requeue(job, used, cause);
        }
    }

    #[inline(always)]
    fn open_turn(&mut self, turn: Option<Turn>) -> Option<(JobId, Runnable)> {
        let turn = turn.expect("the policy picked no job, though it has one queued");
        let id = turn.job();
        let job = self.table.find_job(id).filter(|job| job.record.phase.is_queued());
        let mut job = job.expect("the policy picked a job that is not queued");
        job.record.phase = Phase::Running;
        let limit = turn.limit(job.record.age);
        self.turn =
            Some(OpenTurn { job: id, limit, used: Nanos::ZERO, end: None, gave_way: false });
        let runnable =
            if job.family().is_none() { job.lead.take() } else { self.table.pop_ready(id) };
        Some((id, runnable.or_else(|| self.start_stand_in(id))?))
    }

    /// The policy chose `yielder` again. To hear its second choice, say that the job has blocked.
    #[cold]
    fn pick_another(&mut self, yielder: JobId, runnable: Runnable) -> Option<Runnable> {
        let key = runnable.metadata().ticket.key();
        self.table.push_ready(yielder, key, runnable);
        self.close_turn_as_blocked();
        self.sideline_yielder(yielder);
        if self.table.any_deadline() && self.shed() {
            return None;
        }
        let turn = self.policy.pick(self.now);
        self.queued -= 1;
        Some(self.open_turn(turn)?.1)
    }

    pub(super) fn close_turn_as_blocked(&mut self) {
        let turn = self.turn.take().expect("a turn is open");
        let state = self.table.job(turn.job).state();
        self.policy.charge(&state, turn.used);
        self.policy.blocked(&state);
    }

    /// A task of the running job used `cpu`, and is still ready.
    #[inline(always)]
    pub(super) fn job_task_paused(
        &mut self,
        key: TaskKey,
        runnable: Runnable,
        why: Pause,
        cpu: Nanos,
    ) {
        let turn = self.turn.as_mut().expect("a job is polled in its turn");
        let mut job = self.table.push_ready(turn.job, key, runnable);
        turn.charge(&mut job, cpu);
        if why == Pause::Checkpoint {
            turn.end_if_spent(&job);
        } else {
            job.record.comebacks.add();
            turn.end = Some(Cause::Yielded);
            if why == Pause::Yield {
                turn.gave_way = true;
                self.services.close_gap();
            }
        }
        self.pass_job_time(cpu);
    }

    /// A task of the running job used `cpu`, and has blocked or `finished`.
    #[inline]
    pub(super) fn job_task_stopped(&mut self, key: TaskKey, finished: bool, cpu: Nanos) -> Remains {
        let waker = if finished { self.table.remove_task(key) } else { None };
        let mut remains = Remains { _waker: waker, _places: None };
        self.pass_job_time(cpu);

        let turn = self.turn.as_mut().expect("a job is polled in its turn");
        let mut job = self.table.job(turn.job);
        turn.charge(&mut job, cpu);
        if job.has_ready() {
            if finished {
                // A job whose tasks finish is not spinning.
                job.record.comebacks.reset();
            }
            turn.end_if_spent(&job);
            return remains;
        }
        let mut state = job.state();
        self.policy.charge(&state, turn.used);
        self.turn = None;
        if job.has_tasks() {
            job.block(self.now);
            self.policy.blocked(&state);
            self.recall_yielder();
        } else {
            state.is_cancelled = job.is_cancelled();
            remains._places = self.remove_job(state.id);
            self.policy.left(&state);
            self.recall_spinner();
        }
        remains
    }

    #[inline(always)]
    pub(super) fn pass_job_time(&mut self, cpu: Nanos) {
        self.job_time = self.job_time.after_poll(cpu);
        if self.job_time >= self.sideline.review_at() {
            self.review_sideline();
        }
    }
}
