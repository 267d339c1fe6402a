//! The policy, and a count of the jobs that it has queued.

use quantime_policies::{Cause, JobId, JobState, Nanos, Policy, Turn};

pub(super) struct RunQueue {
    policy: Box<dyn Policy>,
    len: usize,
}

impl RunQueue {
    pub(super) fn new(policy: Box<dyn Policy>) -> Self {
        Self { policy, len: 0 }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The policy, for calls that neither add a job to its queue nor take one out.
    #[inline]
    pub(super) fn policy(&mut self) -> &mut dyn Policy {
        &mut *self.policy
    }

    #[inline]
    pub(super) fn push(&mut self, job: &JobState, cause: Cause) {
        self.len += 1;
        self.policy.enqueue(job, cause);
    }

    /// The queue must not be empty.
    #[inline]
    pub(super) fn pop(&mut self, now: Nanos) -> Turn {
        let turn = self.policy.pick(now).expect(NO_PICK);
        self.len -= 1;
        turn
    }

    /// Charges `job` for a turn that it gave up, queues it and picks, in one call of the policy.
    #[inline]
    pub(super) fn switch(&mut self, job: &JobState, ran: Nanos, now: Nanos) -> Turn {
        self.policy.switch(job, ran, Cause::Yielded, now).expect(NO_PICK)
    }

    pub(super) fn remove(&mut self, job: &JobState) {
        self.len -= 1;
        self.policy.remove(job);
    }

    /// Takes out a job that the policy gives up on, if there is one.
    pub(super) fn shed(&mut self, now: Nanos) -> Option<JobId> {
        let job = self.policy.shed(now)?;
        self.len = self.len.saturating_sub(1);
        Some(job)
    }
}

const NO_PICK: &str = "the policy picked no job, though it has one queued";
