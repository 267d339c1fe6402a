//! Where the cores of a pool meet: a shelf of unstarted jobs for each, and who is idle.
//!
//! A job stays on a shelf until its first poll, so any core can take it, however long the shelf's
//! owner is stuck. No core sleeps while a shelf has a job, because of three rules:
//!
//! 1. A core marks itself idle, and then looks at every shelf under its lock.
//! 2. Whoever shelves a job then claims an idle core, and wakes it. The lock orders this against
//!    rule 1, so one side sees the other.
//! 3. A core that was claimed, and is about to poll while a job is still shelved, claims another.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use quantime_policies::pool::{Load, nearby};

use super::shelf::{Shelf, ShelfKey};
use super::sync::AtomicUsize;

const WORD: usize = usize::BITS as usize;

pub(crate) struct Pool<T> {
    shelves: Box<[Shelf<T>]>,
    /// A bit for each core that sleeps, or is about to, and has not been claimed.
    idle: Box<[AtomicUsize]>,
}

impl<T> Pool<T> {
    pub(crate) fn new(cores: usize) -> Self {
        Self {
            shelves: (0..cores).map(|_| Shelf::new()).collect(),
            idle: (0..cores.div_ceil(WORD)).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn cores(&self) -> usize {
        self.shelves.len()
    }

    pub(crate) fn shelf(&self, core: usize) -> &Shelf<T> {
        &self.shelves[core]
    }

    /// Shelves a job on `core`, after showing it to `label` with its key. Gives that key, and
    /// another core that the caller must wake, unless `core` itself was idle.
    pub(crate) fn offer(
        &self,
        core: usize,
        job: T,
        label: impl FnOnce(&mut T, ShelfKey),
    ) -> Result<(ShelfKey, Option<usize>), T> {
        let key = self.shelves[core].put(job, label)?;
        let is_taken_care_of = self.is_idle(core) && self.claim(core);
        Ok((key, if is_taken_care_of { None } else { self.claim_idle() }))
    }

    /// The oldest job of a shelf near `core`, and whose that is. It may miss one.
    pub(crate) fn take_nearby(&self, core: usize) -> Option<(usize, T)> {
        let has_jobs = |&other: &usize| self.shelves[other].load().unstarted > 0;
        self.take_from(nearby(self.cores(), core).filter(has_jobs))
    }

    fn take_from(&self, mut cores: impl Iterator<Item = usize>) -> Option<(usize, T)> {
        cores.find_map(|core| Some((core, self.shelves[core].take_oldest()?)))
    }

    /// Marks `core` as idle, and gives any shelved job. Either way, `resume` must follow.
    pub(crate) fn rest(&self, core: usize) -> Option<(usize, T)> {
        self.idle[core / WORD].fetch_or(1 << (core % WORD), AcqRel);
        self.take_from((core..self.cores()).chain(0..core))
    }

    /// Ends a rest, and says whether the core was claimed meanwhile.
    pub(crate) fn resume(&self, core: usize) -> bool {
        !self.claim(core)
    }

    /// For a core that is about to poll: another that it must wake, for jobs on its own shelf or,
    /// if it `was_claimed`, on any.
    pub(crate) fn relief(&self, core: usize, was_claimed: bool) -> Option<usize> {
        let has_jobs = |shelf: &Shelf<T>| shelf.load().unstarted > 0;
        let is_needed = has_jobs(&self.shelves[core])
            || (was_claimed && self.any_idle().is_some() && self.shelves.iter().any(has_jobs));
        is_needed.then(|| self.claim_idle()).flatten()
    }

    /// A core near `core` with more jobs than it can run at once.
    pub(crate) fn crowded_near(&self, core: usize) -> Option<usize> {
        let is_crowded = |Load { runnable, .. }: Load| runnable > 1;
        nearby(self.cores(), core).find(|&other| is_crowded(self.shelves[other].load()))
    }

    /// The first idle core, so that the last ones sleep deeply.
    pub(crate) fn any_idle(&self) -> Option<usize> {
        self.idle.iter().enumerate().find_map(|(index, word)| {
            let word = word.load(Acquire);
            (word != 0).then(|| index * WORD + word.trailing_zeros() as usize)
        })
    }

    /// A core that the caller must wake.
    pub(crate) fn claim_idle(&self) -> Option<usize> {
        std::iter::from_fn(|| self.any_idle()).find(|&core| self.claim(core))
    }

    fn is_idle(&self, core: usize) -> bool {
        self.idle[core / WORD].load(Relaxed) & 1 << (core % WORD) != 0
    }

    /// AcqRel: a core that finds itself claimed must see the job for which it was.
    fn claim(&self, core: usize) -> bool {
        let bit = 1 << (core % WORD);
        self.idle[core / WORD].fetch_and(!bit, AcqRel) & bit != 0
    }
}
