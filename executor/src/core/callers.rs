//! Which kinds of poll make blocking calls, and so must not be signalled at once.

use foldhash::HashMap;
use quantime_policies::Nanos;

use super::long_polls::Kind;

/// A kind that has not been seen in a call for this long, as after loading a file, is stopped promptly again.
const MEMORY: Nanos = Nanos::from_micros(60_000_000);

/// When each was last seen in a call.
#[derive(Default)]
pub(super) struct Callers(HashMap<Kind, Nanos>);

impl Callers {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, kind: Kind, now: Nanos) {
        if self.0.len() == self.0.capacity() {
            self.0.retain(|_, seen_at| now - *seen_at < MEMORY);
        }
        self.0.insert(kind, now);
    }

    pub(super) fn contains(&self, kind: Kind, now: Nanos) -> bool {
        self.0.get(&kind).is_some_and(|&seen_at| now - seen_at < MEMORY)
    }
}
