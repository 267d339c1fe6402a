//! Finding out from tokio's metrics whether its workers have traffic, and whether one is held up.

use quantime_policies::Nanos;

use crate::seat::BEAT;
use crate::shared::Shared;

/// The list is allocated once, so any further workers go unwatched.
const MOST_WORKERS: usize = 1_024;

struct Worker {
    progress: u64,
    /// When that was first seen.
    since: Nanos,
    /// How long after that it is next reported, if it is still awake.
    patience: Nanos,
}

pub(super) struct Workers(Vec<Worker>);

impl Workers {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(MOST_WORKERS))
    }

    /// Returns whether a worker is awake and gets nowhere, as if it waited for a lock. It says so ever more
    /// rarely, since the worker may just be in a long poll.
    pub(super) fn look(&mut self, shared: &Shared, now: Nanos) -> bool {
        let (mut is_held_up, mut index) = (false, 0);
        shared.driver().for_each_worker(shared.is_default, |progress| {
            match self.0.get_mut(index) {
                Some(worker) if progress != worker.progress => {
                    *worker = Worker { progress, since: now, patience: BEAT };
                }
                Some(worker)
                    if progress.is_multiple_of(2) && now - worker.since >= worker.patience =>
                {
                    worker.patience = worker.patience + worker.patience;
                    is_held_up = true;
                }
                None if index < MOST_WORKERS => {
                    self.0.push(Worker { progress, since: now, patience: BEAT });
                }
                _ => {}
            }
            index += 1;
        });
        is_held_up
    }

    /// Whether any is awake, and was seen to have got on in the look of `now`.
    pub(super) fn is_any_at_work(&self, now: Nanos) -> bool {
        self.0.iter().any(|worker| worker.progress.is_multiple_of(2) && worker.since == now)
    }

    /// When any was last seen to get on.
    pub(super) fn active_at(&self) -> Nanos {
        self.0.iter().map(|worker| worker.since).max().unwrap_or_default()
    }
}
