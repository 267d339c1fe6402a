//! Choosing the core of a new task in a pool.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use foldhash::quality::FixedState;
use parking_lot::Mutex;
use quantime_policies::JobId;

use super::{Message, Pool, Shared, ShelfKey};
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
}

impl Offer {
    pub(crate) fn new(runnable: Runnable, job: Job, site: Site, at: Reading) -> Self {
        Self { runnable, job, site, at, stand_in: None }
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
    /// How many jobs each class has on all cores. `None` unless the policy weighs classes.
    totals: Option<Mutex<HashMap<String, Arc<AtomicU32>>>>,
    turn: AtomicUsize,
    class_turns: Box<[AtomicUsize]>,
}

impl Team {
    pub(crate) fn new(cores: usize, weighs_classes: bool) -> Self {
        Self {
            pool: Pool::new(cores),
            unfinished: AtomicUsize::new(0),
            totals: weighs_classes.then(Mutex::default),
            turn: AtomicUsize::new(0),
            class_turns: (0..CLASS_TURNS).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn total_of(&self, class: &str) -> Option<Arc<AtomicU32>> {
        Some(Arc::clone(self.totals.as_ref()?.lock().entry(class.to_owned()).or_default()))
    }

    /// The cores take turns, since a service lives long and never moves.
    pub(crate) fn core_for_service(&self) -> usize {
        self.turn.fetch_add(1, Relaxed) % self.pool.cores()
    }

    /// For a job that is spawned on the core `here`, or from outside.
    pub(crate) fn core_for(&self, job: &Job, here: Option<usize>) -> usize {
        let idle = self.pool.any_idle();
        if self.totals.is_none() {
            let first = || here.unwrap_or_else(|| self.turn.fetch_add(1, Relaxed));
            return idle.unwrap_or_else(|| self.pool.least_loaded(first() % self.pool.cores()));
        }
        let hash = FixedState::default().hash_one(job.class_name());
        let turn = &self.class_turns[hash as usize % CLASS_TURNS];
        match idle {
            Some(core) => {
                turn.store(core + 1, Relaxed);
                core
            }
            None => turn.fetch_add(1, Relaxed) % self.pool.cores(),
        }
    }
}

impl Shared {
    /// Shelves a new job on `core`, which the caller must tell. If that core is gone, the task
    /// is cancelled here.
    pub(crate) fn shelve(&self, team: &Team, core: usize, offer: Offer) -> Option<ShelfKey> {
        team.unfinished.fetch_add(1, Relaxed);
        match team.pool.offer(core, offer, |offer, key| offer.label(core, key)) {
            Ok((key, helper)) => {
                helper.inspect(|&helper| self.tell(helper, Message::Look));
                Some(key)
            }
            Err(offer) => {
                task::cancel(offer.runnable);
                None
            }
        }
    }
}
