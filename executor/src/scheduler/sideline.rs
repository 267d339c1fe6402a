//! Runnable jobs that are kept from the policy for a moment, so that others get the core.
//!
//! A policy such as FCFS would pick a job that spins, or a pair that wake each
//! other, for ever, even if they are waiting for the job behind them. To the
//! policy, a sidelined job is blocked. It returns with its place in line.

use quantime_policies::{Cause, Fifo, JobId, Nanos};

use super::Scheduler;
use super::table::Phase;

/// How often a job may yield or wake before it is sidelined once.
const COMEBACKS: u8 = 64;
/// The job time after which a sidelined job is looked at again.
const STAY: Nanos = Nanos::from_micros(100);

/// How often a job has come back, and whether it has ever been sidelined for it.
#[derive(Clone, Copy, Default)]
pub(super) struct Comebacks(u8);

impl Comebacks {
    const SUSPECT: u8 = 1 << 7;

    #[inline]
    pub(super) fn add(&mut self) {
        self.0 += u8::from(!self.is_spent());
    }

    #[inline]
    pub(super) fn is_spent(self) -> bool {
        self.0 & !Self::SUSPECT >= COMEBACKS
    }

    pub(super) fn reset(&mut self) {
        self.0 &= Self::SUSPECT;
    }

    fn is_suspect(self) -> bool {
        self.0 & Self::SUSPECT != 0
    }
}

#[derive(Default)]
pub(super) struct Sideline {
    /// A job that the policy picked again straight after `yield_now`. It returns
    /// after a stay, or once a turn ends with its job unfinished.
    yielder: Option<JobId>,
    /// Jobs that spent their comebacks. One returns each time real work gets done.
    spinners: Fifo<JobId>,
    stayed: Nanos,
}

impl Sideline {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.yielder.is_none() && self.spinners.is_empty()
    }

    /// The job time until a sidelined job may return.
    #[inline]
    pub(super) fn due_in(&self) -> Nanos {
        if self.is_empty() { Nanos::MAX } else { STAY - self.stayed }
    }

    pub(super) fn add_yielder(&mut self, job: JobId) {
        self.yielder = Some(job);
        self.stayed = Nanos::ZERO;
    }

    pub(super) fn remove(&mut self, job: JobId) {
        if self.yielder.take_if(|yielder| *yielder == job).is_none() {
            self.spinners.remove(job);
        }
    }
}

impl Scheduler {
    /// Settles the spent comebacks of `job`, and says whether to sideline it.
    #[cold]
    pub(super) fn is_spinning(&mut self, job: JobId) -> bool {
        self.table.record_mut(job).comebacks.reset();
        let holds_back = self.policy.holds_back();
        if !holds_back {
            self.recall_all();
        }
        holds_back
    }

    /// `job` is runnable, but blocked as far as the policy knows.
    pub(super) fn sideline_spinner(&mut self, job: JobId) {
        let record = self.table.record_mut(job);
        record.phase = Phase::Sidelined;
        record.comebacks.0 |= Comebacks::SUSPECT;
        self.sideline.spinners.push(job);
    }

    /// Counts a poll of `job` that used `cpu`, and was `working` if it ended at a checkpoint.
    pub(super) fn pass_sideline_time(&mut self, job: JobId, cpu: Nanos, working: bool) {
        self.sideline.stayed += cpu;
        if self.sideline.stayed < STAY {
            return;
        }
        self.sideline.stayed = Nanos::ZERO;
        self.recall_yielder();
        // A suspect's work does not count, or spinners that work could recall each other for ever.
        if !self.policy.holds_back() {
            self.recall_all();
        } else if working && !self.table.record(job).comebacks.is_suspect() {
            self.recall_spinner();
        }
    }

    #[inline]
    pub(super) fn recall_yielder(&mut self) {
        if let Some(job) = self.sideline.yielder.take() {
            self.recall(job);
        }
    }

    #[inline]
    pub(super) fn recall_spinner(&mut self) {
        if let Some(job) = self.sideline.spinners.pop() {
            self.recall(job);
        }
    }

    pub(super) fn recall_all(&mut self) {
        self.recall_yielder();
        while let Some(job) = self.sideline.spinners.pop() {
            self.recall(job);
        }
    }

    #[inline(never)]
    fn recall(&mut self, job: JobId) {
        self.offer(job, Cause::Woke, self.now);
    }
}
