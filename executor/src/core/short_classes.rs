//! Which classes have always been short, so that a guest may poll their jobs.

use quantime_policies::{ClassId, Nanos};

/// A poll of this length costs about as much as the trip to a core that it would be spared. Longer ones
/// must queue where the policy and the limits see them.
const SHORT_POLL: Nanos = Nanos::from_micros(20);
/// One poll that computes or blocks for this long bars its class for good.
pub(super) const LONG_POLL: Nanos = Nanos::from_micros(1_000);
/// Each short poll earns one credit, and each other costs `PENALTY`, so a stray interrupt changes nothing.
const TRUSTED_FROM: u8 = 32;
const MOST_CREDIT: u8 = 64;
const PENALTY: u8 = 8;

/// By class id, its credit, or `None` if it is barred. It is empty until the first guest comes.
#[derive(Default)]
pub(super) struct ShortClasses(Vec<Option<u8>>);

impl ShortClasses {
    #[inline]
    pub(super) fn is_in_use(&self) -> bool {
        !self.0.is_empty()
    }

    fn credit(&mut self, class: ClassId) -> &mut Option<u8> {
        if self.0.len() <= class.index() {
            self.0.resize(class.index() + 1, Some(0));
        }
        &mut self.0[class.index()]
    }

    pub(super) fn is_short(&mut self, class: ClassId) -> bool {
        *self.credit(class) >= Some(TRUSTED_FROM)
    }

    pub(super) fn note_poll(&mut self, class: ClassId, time: Nanos) {
        if let Some(credit) = self.credit(class) {
            *credit = match time <= SHORT_POLL {
                true => MOST_CREDIT.min(*credit + 1),
                false => credit.saturating_sub(PENALTY),
            };
        }
    }

    /// Returns whether the class was not barred yet.
    pub(super) fn bar(&mut self, class: ClassId) -> bool {
        self.credit(class).take().is_some()
    }
}
