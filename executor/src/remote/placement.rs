//! Choosing the core of a new task in a pool.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use foldhash::quality::FixedState;
use quantime_policies::JobId;
use quantime_policies::pool::{Load, least_loaded};

use super::{Message, Pool, Shared, ShelfKey, Usage};
use crate::Job;
use crate::scheduler::Site;
use crate::task::{self, Runnable};
use crate::time::Reading;

/// Classes that share one of these take turns together, which only spreads them less evenly.
const CLASS_TURNS: usize = 256;

/// A job on a shelf.
pub(crate) struct Offer {
    pub(crate) runnable: Runnable,
    pub(crate) job: Job,
    pub(crate) site: Site,
    pub(crate) at: Reading,
    /// What stands for it in the policy of the shelf's owner, once that has heard of it.
    pub(crate) stand_in: Option<JobId>,
    /// Some other policy has heard of it before.
    pub(crate) is_moving: bool,
}

impl Offer {
    pub(crate) fn new(runnable: Runnable, job: Job, site: Site, at: Reading) -> Self {
        assert!(!runnable.metadata().is_local(), "a local task must not leave its thread");
        Self { runnable, job, site, at, stand_in: None, is_moving: false }
    }

    /// Readies a job that was taken off a shelf for another. Gives its stand-in by the first.
    pub(crate) fn unlabel(&mut self) -> Option<JobId> {
        self.runnable.metadata().ticket.clear();
        self.is_moving |= self.stand_in.is_some();
        self.stand_in.take()
    }

    /// Lets an abort find it.
    pub(crate) fn label(&mut self, core: usize, key: ShelfKey) {
        let meta = self.runnable.metadata();
        meta.set_home(core, 0);
        meta.ticket.shelve(key);
    }
}

/// What an executor of several cores has, and one of a single core has not.
pub(crate) struct Team {
    pub(crate) pool: Pool<Offer>,
    /// Jobs on any core, on a shelf or on their way, for a shutdown to wait for.
    pub(crate) unfinished: AtomicUsize,
    pub(crate) weighs_classes: bool,
    /// Kept only if classes are weighed.
    pub(crate) usage: Usage,
    /// The first core is absent outside `block_on`, and any other after a panic. It gets no new tasks.
    absent: Box<[AtomicBool]>,
    turn: AtomicUsize,
    class_turns: Box<[AtomicUsize]>,
}

impl Team {
    pub(crate) fn new(cores: usize, weighs_classes: bool) -> Self {
        Self {
            pool: Pool::new(cores),
            unfinished: AtomicUsize::new(0),
            weighs_classes,
            usage: Usage::new(cores),
            absent: (0..cores).map(|core| AtomicBool::new(core == 0)).collect(),
            turn: AtomicUsize::new(0),
            class_turns: (0..CLASS_TURNS).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn is_absent(&self, core: usize) -> bool {
        self.absent[core].load(Relaxed)
    }

    pub(crate) fn set_absent(&self, core: usize, is_absent: bool) {
        self.absent[core].store(is_absent, Relaxed);
    }

    /// The next core by `turn` that is not absent, unless all are.
    fn in_turn(&self, turn: &AtomicUsize) -> usize {
        let cores = self.pool.cores();
        let mut next = (0..cores).map(|_| turn.fetch_add(1, Relaxed) % cores);
        next.find(|&core| !self.is_absent(core)).unwrap_or(cores - 1)
    }

    /// The cores take turns, since a service lives long and never moves.
    pub(crate) fn core_for_service(&self) -> usize {
        self.in_turn(&self.turn)
    }

    /// For a job that is spawned on the core `here`, or from outside.
    pub(crate) fn core_for(&self, job: &Job, here: Option<usize>) -> usize {
        let idle = self.pool.any_idle();
        if !self.weighs_classes {
            return idle.unwrap_or_else(|| self.least_loaded(here));
        }
        let hash = FixedState::default().hash_one(job.class_name());
        let turn = &self.class_turns[hash as usize % CLASS_TURNS];
        idle.inspect(|core| turn.store(core + 1, Relaxed)).unwrap_or_else(|| self.in_turn(turn))
    }

    fn least_loaded(&self, here: Option<usize>) -> usize {
        let load_of = |core: usize| {
            let load = self.pool.shelf(core).load();
            if self.is_absent(core) { Load { unstarted: usize::MAX, ..load } } else { load }
        };
        least_loaded(self.pool.cores(), here.unwrap_or_else(|| self.in_turn(&self.turn)), load_of)
    }
}

impl Shared {
    /// Shelves a job on the best core, from a thread that is not running one.
    pub(crate) fn place(&self, team: &Team, offer: Offer) {
        let core = team.core_for(&offer.job, None);
        self.shelve(team, core, offer).inspect(|&key| self.tell(core, Message::Shelved(key)));
    }

    /// Shelves a job on `core`, which the caller must tell. If that core is gone, the task
    /// is cancelled here.
    pub(crate) fn shelve(&self, team: &Team, core: usize, offer: Offer) -> Option<ShelfKey> {
        match team.pool.offer(core, offer, |offer, key| offer.label(core, key)) {
            Ok((key, helper)) => {
                helper.inspect(|&helper| self.tell(helper, Message::Look));
                Some(key)
            }
            Err(offer) => {
                team.unfinished.fetch_sub(1, Relaxed);
                task::refuse(offer.runnable);
                None
            }
        }
    }
}
