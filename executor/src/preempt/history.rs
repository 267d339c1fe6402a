//! Which kinds of task have had long polls.
//!
//! A hand-over to a carrier costs some microseconds, so a kind whose polls have all been short is
//! polled on the worker's own thread.

use foldhash::HashMap;
use quantime_policies::{ClassId, Nanos};

use crate::job_spec::Site;

/// A poll that takes this long is worth a hand-over.
const LONG_POLL: Nanos = Nanos::from_micros(250);
/// How many short polls in a row make a kind trusted, at first and after a long one.
const FIRST_TRUST: u32 = 32;
const LATER_TRUST: u32 = 4_096;
/// Further kinds are taken to be long.
const MOST_KINDS: usize = 4_096;

/// The tasks of one class that are spawned at one location.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Kind {
    class: ClassId,
    site: usize,
}

impl Kind {
    pub(crate) fn new(class: ClassId, site: Site) -> Self {
        Self { class, site: std::ptr::from_ref(site).addr() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Habit {
    /// Its polls have been short for long enough to run without a carrier.
    Short,
    /// It needs a carrier, but its recent polls were short, so it does not wait at the cap.
    Unproven,
    Long,
}

#[derive(Default)]
pub(super) struct History(HashMap<Kind, Record>);

#[derive(Clone, Copy, Default)]
struct Record {
    short_in_a_row: u32,
    was_long: bool,
}

impl History {
    pub(super) fn habit(&self, kind: Kind) -> Habit {
        match self.0.get(&kind) {
            None if self.0.len() >= MOST_KINDS => Habit::Long,
            Some(Record { was_long: true, short_in_a_row: ..FIRST_TRUST }) => Habit::Long,
            Some(
                Record { was_long: false, short_in_a_row: FIRST_TRUST.. }
                | Record { short_in_a_row: LATER_TRUST.., .. },
            ) => Habit::Short,
            _ => Habit::Unproven,
        }
    }

    /// Records that a poll of `kind` has taken `time`, so far or in all.
    pub(super) fn record(&mut self, kind: Kind, time: Nanos) {
        if self.0.len() >= MOST_KINDS && !self.0.contains_key(&kind) {
            return;
        }
        let record = self.0.entry(kind).or_default();
        if time >= LONG_POLL {
            *record = Record { short_in_a_row: 0, was_long: true };
        } else {
            record.short_in_a_row = record.short_in_a_row.saturating_add(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trust_is_earned_by_short_polls_and_more_slowly_after_a_long_one() {
        let (mut history, kind) =
            (History::default(), Kind::new(ClassId::DEFAULT, std::panic::Location::caller()));
        let mut after = |polls: u32, time: Nanos| {
            (0..polls).for_each(|_| history.record(kind, time));
            history.habit(kind)
        };
        assert_eq!(after(FIRST_TRUST - 1, Nanos::ZERO), Habit::Unproven);
        assert_eq!(after(1, Nanos::ZERO), Habit::Short);
        assert_eq!(after(1, LONG_POLL), Habit::Long);
        assert_eq!(after(FIRST_TRUST, Nanos::ZERO), Habit::Unproven);
        assert_eq!(after(LATER_TRUST, Nanos::ZERO), Habit::Short);
    }
}
