//! The starvation guard: a small share of the core for levels long passed over.

use crate::Nanos;
use crate::starvation::ORDINARY_PER_RESCUE;

/// Its clock is the CPU time served, so an idle core starves nobody.
#[derive(Clone, Debug)]
pub(crate) struct Guard<const LEVELS: usize> {
    patience: Nanos,
    slice: Nanos,
    served: Nanos,
    /// When each level last had an ordinary turn, or ceased to be empty.
    waiting_since: [Nanos; LEVELS],
    next_look: Nanos,
    last_rescued: usize,
    rescuing: bool,
}

impl<const LEVELS: usize> Default for Guard<LEVELS> {
    fn default() -> Self {
        Self::new(None, Nanos::MAX)
    }
}

impl<const LEVELS: usize> Guard<LEVELS> {
    pub(crate) fn new(patience: Option<Nanos>, slice: Nanos) -> Self {
        let patience = patience.unwrap_or(Nanos::MAX);
        Self {
            patience,
            slice,
            served: Nanos::ZERO,
            waiting_since: [Nanos::ZERO; LEVELS],
            next_look: patience,
            last_rescued: 0,
            rescuing: false,
        }
    }

    /// `level` was empty, and has a job now. One that comes `from` a turn brings its
    /// wait along, or a starved job would starve afresh each time it sank.
    #[inline]
    pub(crate) fn start_waiting(&mut self, level: usize, from: Option<usize>) {
        self.waiting_since[level] = from.map_or(self.served, |from| self.waiting_since[from]);
    }

    /// The level to serve next: the `top` one, unless a rescue is due.
    #[inline]
    pub(crate) fn choose_level(
        &mut self,
        top: usize,
        is_occupied: impl Fn(usize) -> bool,
    ) -> usize {
        let starved =
            if self.served >= self.next_look { self.next_starved(top, is_occupied) } else { None };
        self.rescuing = starved.is_some();
        starved.unwrap_or(top)
    }

    /// Whether the last turn was no rescue, and the next will not be.
    #[inline]
    pub(crate) fn is_quiet(&self) -> bool {
        !self.rescuing && self.served < self.next_look
    }

    /// The length of the current turn, if it is a rescue.
    #[inline]
    pub(crate) fn rescue_slice(&self) -> Option<Nanos> {
        self.rescuing.then_some(self.slice)
    }

    #[inline]
    pub(crate) fn charge(&mut self, level: usize, ran: Nanos) {
        self.served += ran;
        if self.rescuing {
            self.next_look = self.served + ran.times(ORDINARY_PER_RESCUE);
        } else {
            self.waiting_since[level] = self.served;
        }
    }

    /// Starved levels take rescues in rotation.
    #[cold]
    fn next_starved(&mut self, top: usize, is_occupied: impl Fn(usize) -> bool) -> Option<usize> {
        let mut first_to_starve = self.served + self.patience;
        let after = (self.last_rescued + 1).max(top + 1);
        for level in (after..LEVELS).chain(top + 1..after).filter(|&level| is_occupied(level)) {
            let starves_at = self.waiting_since[level] + self.patience;
            if starves_at <= self.served {
                self.last_rescued = level;
                return Some(level);
            }
            first_to_starve = first_to_starve.min(starves_at);
        }
        self.next_look = first_to_starve;
        None
    }
}
