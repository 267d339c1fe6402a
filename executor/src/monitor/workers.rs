//! Finding out from tokio's metrics whether its workers have traffic, and whether one is held up.

use quantime_policies::Nanos;

use crate::driver::Driver;
use crate::seat::BEAT;

struct Worker {
    progress: u64,
    /// When that was first seen.
    since: Nanos,
    /// How long after that it is next reported, if it is still awake.
    patience: Nanos,
}

pub(super) struct Workers(Box<[Worker]>);

impl Workers {
    pub(super) fn new(driver: &Driver) -> Self {
        let new = |progress: u64| Worker { progress, since: Nanos::ZERO, patience: Nanos::MAX };
        Self(driver.progress().map(new).collect())
    }

    /// Returns whether a worker is awake and gets nowhere, as if it waited for a lock. It says so ever more
    /// rarely, since the worker may just be in a long poll.
    pub(super) fn look(&mut self, driver: &Driver, now: Nanos) -> bool {
        let mut is_held_up = false;
        for (worker, progress) in self.0.iter_mut().zip(driver.progress()) {
            if progress != worker.progress {
                *worker = Worker { progress, since: now, patience: BEAT };
            } else if progress.is_multiple_of(2) && now - worker.since >= worker.patience {
                worker.patience = worker.patience + worker.patience;
                is_held_up = true;
            }
        }
        is_held_up
    }

    /// Whether any is awake, and has got on since the look before the one of `now`.
    pub(super) fn is_any_at_work(&self, now: Nanos) -> bool {
        self.0.iter().any(|worker| worker.progress.is_multiple_of(2) && worker.since == now)
    }

    /// When any was last seen to get on.
    pub(super) fn active_at(&self) -> Nanos {
        self.0.iter().map(|worker| worker.since).max().unwrap_or_default()
    }
}
