//! What sharing the thread with tokio needs of the scheduler.

use quantime_policies::Nanos;

use super::{Polling, Scheduler, TaskKey};

impl Scheduler {
    /// Whether a job is being polled while another could run.
    #[inline]
    pub(crate) fn job_has_rivals(&self) -> bool {
        self.polling == Polling::Job && (self.queued > 0 || !self.sideline.is_empty())
    }

    /// The polled task of a job used `cpu`, and may only seem blocked. Its turn stays open,
    /// and nothing but wakes and spawns may come before [`release_turn`](Self::release_turn).
    pub(crate) fn hold_turn(&mut self, cpu: Nanos, now: Nanos) {
        self.end_poll(now);
        let turn = self.turn.as_mut().expect("a job is polled in its turn");
        turn.charge(&mut self.table.job(turn.job), cpu);
        self.pass_job_time(cpu);
    }

    /// If task `key` was woken meanwhile, the turn goes on as after a checkpoint.
    pub(crate) fn release_turn(&mut self, key: TaskKey, now: Nanos) {
        self.now = now;
        self.job_task_stopped(key, false, Nanos::ZERO);
    }

    /// Takes back a task that was picked and not polled. Its job keeps the turn.
    #[cfg(feature = "tower")]
    pub(crate) fn put_back(&mut self, runnable: crate::task::Runnable) {
        let job = self.polled_job().expect("only a job's task is put back");
        self.table.push_ready(job, runnable.metadata().ticket.key(), runnable);
        self.polling = Polling::Nothing;
    }

    /// Whether one job is queued, and nothing else is ready or being polled.
    #[cfg(feature = "tower")]
    pub(crate) fn has_one_job_only(&self) -> bool {
        self.queued == 1 && self.has_only_queued_jobs()
    }
}
