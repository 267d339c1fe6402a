//! Guessing which stopped poll holds a lock. It is the last to have stopped, but for those that wait for it.

use quantime_policies::Nanos;

use crate::seat::BEAT;
use crate::sync::baton::{self, Baton};

/// The likeliest holder among the polls that have not run `since` that time.
pub(super) fn latest_untried(since: Nanos) -> Option<&'static Baton> {
    let is_suspect =
        |baton: &&Baton| baton.stopped_at.get() <= since && !baton.samples.is_waiting();
    baton::stopped().filter(is_suspect).max_by_key(|baton| baton.stopped_at.get())
}

/// A search by one loan at a time. It tries the latest poll, then the latest two, then four, since the holder
/// may have taken the lock again by the end of its loan.
#[derive(Default)]
pub(super) struct Search {
    round_began: Nanos,
    tries: u32,
    tried_at: Nanos,
}

impl Search {
    pub(super) fn next(&mut self, now: Nanos) -> Option<&'static Baton> {
        let goes_on = now - std::mem::replace(&mut self.tried_at, now) <= BEAT + BEAT;
        self.tries = if goes_on { self.tries.wrapping_add(1) } else { 1 };
        if self.tries.is_power_of_two() || latest_untried(self.round_began).is_none() {
            self.round_began = now;
        }
        latest_untried(self.round_began)
    }
}
