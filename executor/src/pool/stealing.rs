//! Where the cores of a pool meet: a steal queue for each, and the set of those that are idle.
//!
//! A job stays in a steal queue until its first poll, so any core can take it, however long the
//! queue's owner is stuck. No core sleeps while a queue has a job:
//!
//! 1. A core adds itself to the idle set, and then looks in every queue under that queue's lock.
//! 2. Whoever pushes a job then claims an idle core, and wakes it. The lock orders this against
//!    step 1, so either the core sees the job or the pusher sees the core.
//! 3. A claimed core may turn to something else, such as a timer. So before it polls, it claims
//!    another if a job is still queued.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use quantime_policies::pool::{Load, nearby};

use super::steal_queue::{Lane, StealQueue};
use crate::primitives::AtomicUsize;
use crate::raw_task::EntryKey;

const WORD: usize = usize::BITS as usize;

pub(crate) struct StealQueues<T> {
    queues: Box<[StealQueue<T>]>,
    /// A bit for each core that sleeps, or is about to, and has not been claimed.
    idle: Box<[AtomicUsize]>,
}

impl<T> StealQueues<T> {
    pub(crate) fn new(cores: usize) -> Self {
        Self {
            queues: (0..cores).map(|_| StealQueue::new()).collect(),
            idle: (0..cores.div_ceil(WORD)).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.queues.len()
    }

    pub(crate) fn of(&self, core: usize) -> &StealQueue<T> {
        &self.queues[core]
    }

    /// Step 2. Pushes a job for `core`, and gives its key. Unless `core` itself was idle, it may
    /// also give another core, which the caller must wake.
    pub(crate) fn push(
        &self,
        core: usize,
        job: T,
        lane: Lane,
        on_push: impl FnOnce(&mut T, EntryKey),
    ) -> Result<(EntryKey, Option<usize>), T> {
        let key = self.queues[core].push(job, lane, on_push)?;
        let owner_was_idle = self.is_idle(core) && self.claim(core);
        Ok((key, if owner_was_idle { None } else { self.claim_idle() }))
    }

    /// Takes the oldest job of a queue near `core`, and says whose that is. It may miss one.
    pub(crate) fn steal_nearby(&self, core: usize, lanes: &[Lane]) -> Option<(usize, T)> {
        let has_jobs = |&other: &usize| lanes.iter().any(|&lane| self.queues[other].len(lane) > 0);
        self.steal_from(nearby(self.len(), core).filter(has_jobs), lanes)
    }

    fn steal_from(
        &self,
        mut cores: impl Iterator<Item = usize>,
        lanes: &[Lane],
    ) -> Option<(usize, T)> {
        cores.find_map(|core| Some((core, self.queues[core].pop_oldest(lanes)?)))
    }

    /// Step 1. Marks `core` as idle, and takes any queued job. Either way, `end_idle` must follow.
    pub(crate) fn begin_idle(&self, core: usize) -> Option<(usize, T)> {
        self.idle[core / WORD].fetch_or(1 << (core % WORD), AcqRel);
        self.steal_from((core..self.len()).chain(0..core), Lane::BOTH)
    }

    /// Takes `core` out of the idle set. Returns whether it was claimed meanwhile.
    pub(crate) fn end_idle(&self, core: usize) -> bool {
        !self.claim(core)
    }

    /// Step 3. Gives a core that the caller must wake, for jobs in the queue of `core` or, if
    /// that `was_claimed`, in any.
    pub(crate) fn core_to_notify(&self, core: usize, was_claimed: bool) -> Option<usize> {
        let has_jobs = |queue: &StealQueue<T>| !queue.is_empty();
        let is_needed = has_jobs(&self.queues[core])
            || (was_claimed && self.any_idle().is_some() && self.queues.iter().any(has_jobs));
        is_needed.then(|| self.claim_idle()).flatten()
    }

    /// A core near `core` with more jobs than it can run at once.
    pub(crate) fn crowded_near(&self, core: usize) -> Option<usize> {
        let is_crowded = |Load { runnable, .. }: Load| runnable > 1;
        nearby(self.len(), core).find(|&other| is_crowded(self.queues[other].load()))
    }

    /// The first idle core, so that the last ones sleep deeply.
    pub(crate) fn any_idle(&self) -> Option<usize> {
        self.idle.iter().enumerate().find_map(|(index, word)| {
            let word = word.load(Acquire);
            (word != 0).then(|| index * WORD + word.trailing_zeros() as usize)
        })
    }

    /// Takes a core out of the idle set. The caller must wake it.
    pub(crate) fn claim_idle(&self) -> Option<usize> {
        std::iter::from_fn(|| self.any_idle()).find(|&core| self.claim(core))
    }

    fn is_idle(&self, core: usize) -> bool {
        self.idle[core / WORD].load(Relaxed) & 1 << (core % WORD) != 0
    }

    fn claim(&self, core: usize) -> bool {
        let bit = 1 << (core % WORD);
        // AcqRel: a core that finds itself claimed must see the job for which it was.
        self.idle[core / WORD].fetch_and(!bit, AcqRel) & bit != 0
    }
}
