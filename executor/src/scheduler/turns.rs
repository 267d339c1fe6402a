//! Opening, extending and closing the turns that the policy grants.

use std::task::Waker;

use quantime_policies::{Cause, JobId, JobState, Nanos};

use super::table::Phase;
use super::{OpenTurn, Pause, Polled, Scheduler, TaskKey};
use crate::task::Runnable;

impl Scheduler {
    #[inline]
    pub(super) fn next_job_task(&mut self) -> Option<Runnable> {
        let job = match self.turn {
            Some(OpenTurn { job, end: None, .. }) => job,
            Some(OpenTurn { job, end: Some(cause), gave_way, .. }) => {
                self.requeue(job, cause);
                self.open_turn(gave_way.then_some(job))?
            }
            None => self.open_turn(None)?,
        };
        self.table.pop_ready(job)
    }

    #[inline]
    fn requeue(&mut self, job: JobId, cause: Cause) {
        self.recall_yielder();
        if self.table.record(job).comebacks.is_spent() && self.is_spinning(job) {
            self.close_turn_blocked();
            return self.sideline_spinner(job);
        }
        let state = self.close_turn();
        self.table.record_mut(job).phase = Phase::Queued;
        self.queued += 1;
        self.policy.enqueue(&state, cause);
    }

    #[inline]
    fn open_turn(&mut self, yielder: Option<JobId>) -> Option<JobId> {
        if self.queued == 0 {
            self.recall_all();
            if self.queued == 0 {
                return None;
            }
        }
        let job = self.pick();
        if yielder == Some(job) && self.queued > 0 {
            return Some(self.pick_another(job));
        }
        Some(job)
    }

    /// The policy chose `yielder` again. To hear its second choice, say that the job has blocked.
    #[cold]
    fn pick_another(&mut self, yielder: JobId) -> JobId {
        self.close_turn_blocked();
        self.table.record_mut(yielder).phase = Phase::Sidelined;
        self.sideline.add_yielder(yielder);
        self.pick()
    }

    #[inline(always)]
    fn pick(&mut self) -> JobId {
        let turn =
            self.policy.pick(self.now).expect("the policy picked no job, though it has one queued");
        let job = turn.job();
        let record = self.table.find_mut(job).filter(|record| record.phase == Phase::Queued);
        let record = record.expect("the policy picked a job that is not queued");
        record.phase = Phase::Running;
        self.queued -= 1;
        let limit = turn.limit(record.age);
        self.turn = Some(OpenTurn {
            job,
            class: record.class,
            limit,
            used: Nanos::ZERO,
            end: None,
            gave_way: false,
        });
        job
    }

    #[inline]
    fn close_turn(&mut self) -> JobState {
        let turn = self.turn.take().expect("a turn is open");
        let state = self.table.state(turn.job);
        self.policy.charge(&state, turn.used);
        state
    }

    #[inline]
    pub(super) fn close_turn_blocked(&mut self) {
        let state = self.close_turn();
        self.policy.blocked(&state);
    }

    #[inline]
    pub(super) fn job_task_polled(
        &mut self,
        key: TaskKey,
        polled: Polled,
        cpu: Nanos,
    ) -> Option<Waker> {
        let turn = self.turn.as_mut().expect("a job is polled in its turn");
        let job = turn.job;
        turn.used += cpu;
        let record = self.table.record_mut(job);
        record.age += cpu;
        self.services.repay(cpu);

        let (mut waker, mut pause) = (None, None);
        match polled {
            Polled::Paused(runnable, why) => {
                if why != Pause::Checkpoint {
                    record.comebacks.add();
                    turn.end = Some(Cause::Yielded);
                }
                pause = Some(why);
                self.table.push_ready(job, key, runnable);
            }
            Polled::Finished => {
                // A job whose tasks finish is not spinning.
                record.comebacks.reset();
                waker = self.table.remove_task(key);
            }
            Polled::Blocked => {}
        }
        if turn.end != Some(Cause::Yielded) {
            if turn.used >= turn.limit {
                turn.end = Some(Cause::Expired);
            } else if self.table.record(job).comebacks.is_spent() {
                turn.end = Some(Cause::Yielded);
            }
        } else if pause == Some(Pause::Yield) {
            turn.gave_way = true;
            self.services.close_gap();
        }
        if !self.sideline.is_empty() {
            self.pass_sideline_time(job, cpu, pause == Some(Pause::Checkpoint));
        }
        if pause.is_none() && !self.table.has_ready(job) {
            self.stop(job);
        }
        waker
    }

    /// Closes the turn of `job`, which has no ready task.
    #[inline]
    fn stop(&mut self, job: JobId) {
        if self.table.has_tasks(job) {
            self.close_turn_blocked();
            self.mark_blocked(job);
            self.recall_yielder();
        } else {
            self.close_turn();
            self.job_left(job);
            self.recall_spinner();
        }
    }
}
