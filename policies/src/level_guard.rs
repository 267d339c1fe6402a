//! The starvation guard of policies that have levels: a small share of the core for levels that
//! have long been passed over.
//!
//! 1. Each level records when it last had an ordinary turn, or got its first job.
//! 2. A level that has waited for the guard's patience is starved. `choose_level` gives the starved
//!    levels guard turns, in rotation.
//! 3. After a guard turn, ordinary turns get nine times as much CPU time before the next one.

use crate::Nanos;
use crate::starvation::ORDINARY_PER_GUARD_TURN;

/// The guard's state. Its clock is the CPU time served, so no level starves while the core is idle.
#[derive(Clone, Debug)]
pub(crate) struct Guard<const LEVELS: usize> {
    patience: Nanos,
    /// The length of a guard turn.
    slice: Nanos,
    served: Nanos,
    /// When each level last had an ordinary turn, or ceased to be empty.
    waiting_since: [Nanos; LEVELS],
    /// The value of `served` before which no guard turn can be due.
    next_check: Nanos,
    /// The level that had the last guard turn.
    last_served_level: usize,
    is_guard_turn: bool,
    /// The value of `served` at which `postpone` was first called since the last check.
    postponed_at: Option<Nanos>,
}

impl<const LEVELS: usize> Default for Guard<LEVELS> {
    fn default() -> Self {
        Self::new(None, Nanos::MAX)
    }
}

impl<const LEVELS: usize> Guard<LEVELS> {
    /// Creates a guard whose turns last for `slice`. With no `patience` it never acts.
    pub(crate) fn new(patience: Option<Nanos>, slice: Nanos) -> Self {
        let patience = patience.unwrap_or(Nanos::MAX);
        Self {
            patience,
            slice,
            served: Nanos::ZERO,
            waiting_since: [Nanos::ZERO; LEVELS],
            next_check: patience,
            last_served_level: 0,
            is_guard_turn: false,
            postponed_at: None,
        }
    }

    /// Records that `level` has got its first job. A job that has just run at the level `from`
    /// brings that level's wait along, or a starved job would start to wait afresh each time it
    /// moved down.
    #[inline]
    pub(crate) fn start_waiting(&mut self, level: usize, from: Option<usize>) {
        self.waiting_since[level] = from.map_or(self.served, |from| self.waiting_since[from]);
    }

    /// Returns the level to serve next, which is `top` unless a guard turn is due.
    #[inline]
    pub(crate) fn choose_level(
        &mut self,
        top: usize,
        is_occupied: impl Fn(usize) -> bool,
    ) -> usize {
        let starved =
            if self.served >= self.next_check { self.next_starved(top, is_occupied) } else { None };
        self.is_guard_turn = starved.is_some();
        starved.unwrap_or(top)
    }

    /// Makes the next turn an ordinary one, in place of a call of `choose_level`. Returns `false` if
    /// the guard has been put off for `most` already.
    pub(crate) fn postpone(&mut self, most: Nanos) -> bool {
        self.is_guard_turn = false;
        self.served < self.next_check
            || self.served - *self.postponed_at.get_or_insert(self.served) < most
    }

    /// Says whether the next turn is a guard turn, in place of a call of `choose_level`.
    pub(crate) fn set_turn(&mut self, is_guard_turn: bool) {
        self.is_guard_turn = is_guard_turn;
    }

    /// Returns whether the last turn was an ordinary one, and the next will be too.
    #[inline]
    pub(crate) fn is_inactive(&self) -> bool {
        !self.is_guard_turn && self.served < self.next_check
    }

    /// Returns the length of the current turn, if it is a guard turn.
    #[inline]
    pub(crate) fn guard_slice(&self) -> Option<Nanos> {
        self.is_guard_turn.then_some(self.slice)
    }

    /// Advances the guard's clock by a turn that `ran` at `level`.
    #[inline]
    pub(crate) fn charge(&mut self, level: usize, ran: Nanos) {
        self.served += ran;
        if self.is_guard_turn {
            self.next_check = self.next_check.max(self.served) + ran.times(ORDINARY_PER_GUARD_TURN);
        } else {
            self.waiting_since[level] = self.served;
        }
    }

    /// Puts off the next guard turn as if the last had been longer by `extra`, if it was a guard turn.
    pub(crate) fn charge_extra(&mut self, extra: Nanos) {
        if self.is_guard_turn {
            self.next_check += extra.times(ORDINARY_PER_GUARD_TURN);
        }
    }

    /// Returns the next starved level in rotation, or else notes when one can first be starved.
    #[cold]
    fn next_starved(&mut self, top: usize, is_occupied: impl Fn(usize) -> bool) -> Option<usize> {
        self.postponed_at = None;
        let mut first_to_starve = self.served + self.patience;
        let after = (self.last_served_level + 1).max(top + 1);
        for level in (after..LEVELS).chain(top + 1..after).filter(|&level| is_occupied(level)) {
            let starves_at = self.waiting_since[level] + self.patience;
            if starves_at <= self.served {
                self.last_served_level = level;
                return Some(level);
            }
            first_to_starve = first_to_starve.min(starves_at);
        }
        self.next_check = first_to_starve;
        None
    }
}
