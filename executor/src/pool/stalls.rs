//! Noticing that another core is stuck in a long poll.
//!
//! A core that gives way reads its messages at once. So one is taken to be stuck if, at two looks in
//! a row, it has unread messages and has adopted nothing in between.

use quantime_policies::Nanos;

/// Longer than most steps between two checkpoints, and short enough to be a small part of a request.
const LOOK_EVERY: Nanos = Nanos::from_micros(400);

/// A core that has unread messages, with its count of adoptions.
type Suspect = (usize, usize);

#[derive(Default)]
pub(super) struct Stalls {
    next_look: Nanos,
    suspect: Option<Suspect>,
}

impl Stalls {
    /// The core that may have been stuck at the last look.
    pub(super) fn suspect(&self) -> Option<usize> {
        self.suspect.map(|(core, _)| core)
    }

    /// Gives a core that is stuck, if a look is due. `look` gives the first suspect.
    #[inline]
    pub(super) fn stuck_core(
        &mut self,
        now: Nanos,
        look: impl FnOnce() -> Option<Suspect>,
    ) -> Option<usize> {
        if now < self.next_look {
            return None;
        }
        self.next_look = now + LOOK_EVERY;
        let before = std::mem::replace(&mut self.suspect, look());
        self.suspect.filter(|&suspect| before == Some(suspect)).map(|(core, _)| core)
    }
}
