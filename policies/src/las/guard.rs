//! The starvation guard: a small share of the core for levels long passed over.

use super::{LevelSet, MAX_LEVELS};
use crate::Nanos;
use crate::starvation::ORDINARY_PER_RESCUE;

/// Its clock is the CPU time served, so an idle core starves nobody.
#[derive(Clone, Debug)]
pub(super) struct Guard {
    patience: Nanos,
    slice: Nanos,
    served: Nanos,
    /// When each level last had an ordinary turn, or ceased to be empty.
    waiting_since: [Nanos; MAX_LEVELS],
    next_look: Nanos,
    last_rescued: u32,
    rescuing: bool,
}

impl Default for Guard {
    fn default() -> Self {
        Self::new(None, Nanos::MAX)
    }
}

impl Guard {
    pub(super) fn new(patience: Option<Nanos>, slice: Nanos) -> Self {
        let patience = patience.unwrap_or(Nanos::MAX);
        Self {
            patience,
            slice,
            served: Nanos::ZERO,
            waiting_since: [Nanos::ZERO; MAX_LEVELS],
            next_look: patience,
            last_rescued: 0,
            rescuing: false,
        }
    }

    /// `level` was empty, and has a job now. One that comes `from` a turn brings its
    /// wait along, or a starved job would starve afresh each time it sank.
    #[inline]
    pub(super) fn start_waiting(&mut self, level: usize, from: Option<usize>) {
        self.waiting_since[level] = from.map_or(self.served, |from| self.waiting_since[from]);
    }

    /// The level to serve next: the top one of `occupied`, unless a rescue is due.
    #[inline]
    pub(super) fn choose_level(&mut self, occupied: LevelSet) -> usize {
        let top = occupied.trailing_zeros() as usize;
        let starved =
            if self.served >= self.next_look { self.next_starved(occupied, top) } else { None };
        self.rescuing = starved.is_some();
        starved.unwrap_or(top)
    }

    /// The length of the current turn, if it is a rescue.
    #[inline]
    pub(super) fn rescue_slice(&self) -> Option<Nanos> {
        self.rescuing.then_some(self.slice)
    }

    #[inline]
    pub(super) fn charge(&mut self, level: usize, ran: Nanos) {
        self.served += ran;
        if self.rescuing {
            self.next_look = self.served + ran.times(ORDINARY_PER_RESCUE);
        } else {
            self.waiting_since[level] = self.served;
        }
    }

    /// Starved levels take rescues in rotation.
    #[cold]
    fn next_starved(&mut self, occupied: LevelSet, top: usize) -> Option<usize> {
        let mut starved: LevelSet = 0;
        let mut first_to_starve = self.served + self.patience;
        for level in (top + 1..MAX_LEVELS).filter(|level| occupied & (1 << level) != 0) {
            let starves_at = self.waiting_since[level] + self.patience;
            first_to_starve = first_to_starve.min(starves_at);
            starved |= LevelSet::from(starves_at <= self.served) << level;
        }
        if starved == 0 {
            self.next_look = first_to_starve;
            return None;
        }
        let after = self.last_rescued + 1;
        self.last_rescued = (starved.rotate_right(after).trailing_zeros() + after) % LevelSet::BITS;
        Some(self.last_rescued as usize)
    }
}
