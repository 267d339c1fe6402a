//! Where the workers of a pool meet: a steal queue for each, and the set of those that are idle.
//!
//! A job stays in a steal queue until its first poll, so any worker can take it, however long the
//! queue's owner is stuck. No worker sleeps while a queue has a job:
//!
//! 1. A worker adds itself to the idle set, and then looks in every queue under that queue's lock.
//! 2. Whoever pushes a job then claims an idle worker, and wakes it. The lock orders this against
//!    step 1, so either the worker sees the job or the pusher sees the worker.
//! 3. A claimed worker may turn to something else, such as a timer. So before it polls, it claims
//!    another if a job is still queued.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use quantime_policies::pool::{Load, nearby};

use super::steal_queue::{Lane, StealQueue};
use crate::raw_task::EntryKey;
use crate::sync::primitives::AtomicUsize;

const WORD: usize = usize::BITS as usize;

pub(crate) struct StealQueues<T> {
    queues: Box<[StealQueue<T>]>,
    /// A bit for each worker that sleeps, or is about to, and has not been claimed.
    idle: Box<[AtomicUsize]>,
}

impl<T> StealQueues<T> {
    pub(crate) fn new(workers: usize) -> Self {
        Self {
            queues: (0..workers).map(|_| StealQueue::new()).collect(),
            idle: (0..workers.div_ceil(WORD)).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.queues.len()
    }

    pub(crate) fn of(&self, worker: usize) -> &StealQueue<T> {
        &self.queues[worker]
    }

    /// Step 2. Pushes a job for `worker`, and gives its key. Unless `worker` itself was idle, it may
    /// also give another worker, which the caller must wake.
    pub(crate) fn push(
        &self,
        worker: usize,
        job: T,
        lane: Lane,
        on_push: impl FnOnce(&mut T, EntryKey),
    ) -> Result<(EntryKey, Option<usize>), T> {
        let key = self.queues[worker].push(job, lane, on_push)?;
        let owner_was_idle = self.is_idle(worker) && self.claim(worker);
        Ok((key, if owner_was_idle { None } else { self.claim_idle() }))
    }

    /// Takes the oldest job of a queue near `worker`, and says whose that is. It may miss one.
    pub(crate) fn steal_nearby(&self, worker: usize, lanes: &[Lane]) -> Option<(usize, T)> {
        let has_jobs = |&other: &usize| lanes.iter().any(|&lane| self.queues[other].len(lane) > 0);
        self.steal_from(nearby(self.len(), worker).filter(has_jobs), lanes)
    }

    fn steal_from(
        &self,
        mut workers: impl Iterator<Item = usize>,
        lanes: &[Lane],
    ) -> Option<(usize, T)> {
        workers.find_map(|worker| Some((worker, self.queues[worker].pop_oldest(lanes)?)))
    }

    /// Step 1. Marks `worker` as idle, and takes any queued job. Either way, `end_idle` must follow.
    pub(crate) fn begin_idle(&self, worker: usize) -> Option<(usize, T)> {
        self.idle[worker / WORD].fetch_or(1 << (worker % WORD), AcqRel);
        self.steal_from((worker..self.len()).chain(0..worker), Lane::BOTH)
    }

    /// Takes `worker` out of the idle set. Returns whether it was claimed meanwhile.
    pub(crate) fn end_idle(&self, worker: usize) -> bool {
        !self.claim(worker)
    }

    /// Step 3. Gives a worker that the caller must wake, for jobs in the queue of `worker` or, if
    /// that `was_claimed`, in any.
    pub(crate) fn worker_to_notify(&self, worker: usize, was_claimed: bool) -> Option<usize> {
        let has_jobs = |queue: &StealQueue<T>| !queue.is_empty();
        let is_needed = has_jobs(&self.queues[worker])
            || (was_claimed && self.any_idle().is_some() && self.queues.iter().any(has_jobs));
        is_needed.then(|| self.claim_idle()).flatten()
    }

    /// A worker near `worker` with more jobs than it can run at once.
    pub(crate) fn crowded_near(&self, worker: usize) -> Option<usize> {
        let is_crowded = |Load { runnable, .. }: Load| runnable > 1;
        nearby(self.len(), worker).find(|&other| is_crowded(self.queues[other].load()))
    }

    /// The first idle worker, so that the last ones sleep deeply.
    pub(crate) fn any_idle(&self) -> Option<usize> {
        self.idle.iter().enumerate().find_map(|(index, word)| {
            let word = word.load(Acquire);
            (word != 0).then(|| index * WORD + word.trailing_zeros() as usize)
        })
    }

    /// Takes a worker out of the idle set. The caller must wake it.
    pub(crate) fn claim_idle(&self) -> Option<usize> {
        std::iter::from_fn(|| self.any_idle()).find(|&worker| self.claim(worker))
    }

    fn is_idle(&self, worker: usize) -> bool {
        self.idle[worker / WORD].load(Relaxed) & 1 << (worker % WORD) != 0
    }

    fn claim(&self, worker: usize) -> bool {
        let bit = 1 << (worker % WORD);
        // AcqRel: a worker that finds itself claimed must see the job for which it was.
        self.idle[worker / WORD].fetch_and(!bit, AcqRel) & bit != 0
    }
}
