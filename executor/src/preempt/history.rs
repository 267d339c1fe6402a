//! Which kinds of task have had long polls.
//!
//! A hand-over to a carrier costs some microseconds, so a kind whose polls have all been short is
//! polled on the worker's own thread.

use foldhash::HashMap;
use quantime_policies::{ClassId, Nanos};

use crate::job_spec::Site;

/// A poll that takes this long is worth a hand-over.
pub(crate) const LONG_CARRIED_POLL: Nanos = Nanos::from_micros(250);
/// A poll on the worker's thread ends its kind's trust only from this length. A shorter one delays others
/// little more than a tick would, and may be the system's fault.
pub(crate) const LONG_INLINE_POLL: Nanos = Nanos::from_micros(1_000);
/// How many short polls in a row make a new kind trusted.
const FIRST_TRUST: u32 = 32;
/// After a long poll it takes one for each such part of that poll, up to `SLOWEST_TRUST`.
const TIME_PER_POLL: Nanos = Nanos::from_micros(2);
const SLOWEST_TRUST: u32 = 4_096;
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
pub(crate) enum PollLength {
    /// Its polls have been short for long enough to run without a carrier.
    Short,
    /// It needs a carrier, but its recent polls were short, so it does not wait at the cap.
    Unknown,
    Long,
}

#[derive(Default)]
pub(super) struct History(HashMap<Kind, Record>);

#[derive(Clone, Copy)]
struct Record {
    /// How many more short polls make the kind trusted, and how many until it counts as long no more.
    until_short: u32,
    until_unknown: u32,
}

impl History {
    pub(super) fn poll_length(&self, kind: Kind) -> PollLength {
        match self.0.get(&kind) {
            None if self.0.len() >= MOST_KINDS => PollLength::Long,
            Some(Record { until_short: 0, .. }) => PollLength::Short,
            Some(Record { until_unknown: 1.., .. }) => PollLength::Long,
            _ => PollLength::Unknown,
        }
    }

    /// Records that a poll of `kind` has taken `time`, so far or in all.
    pub(super) fn record(&mut self, kind: Kind, time: Nanos) {
        if self.0.len() >= MOST_KINDS && !self.0.contains_key(&kind) {
            return;
        }
        let new = Record { until_short: FIRST_TRUST, until_unknown: 0 };
        let record = self.0.entry(kind).or_insert(new);
        if time >= LONG_CARRIED_POLL {
            let polls = (time.get() / TIME_PER_POLL.get()).min(SLOWEST_TRUST.into()) as u32;
            record.until_short = record.until_short.max(polls);
            record.until_unknown = FIRST_TRUST;
        } else {
            record.until_short = record.until_short.saturating_sub(1);
            record.until_unknown = record.until_unknown.saturating_sub(1);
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
            history.poll_length(kind)
        };
        assert_eq!(after(FIRST_TRUST - 1, Nanos::ZERO), PollLength::Unknown);
        assert_eq!(after(1, Nanos::ZERO), PollLength::Short);
        assert_eq!(after(1, LONG_CARRIED_POLL), PollLength::Long);
        assert_eq!(after(FIRST_TRUST, Nanos::ZERO), PollLength::Unknown);
        assert_eq!(after(125 - FIRST_TRUST, Nanos::ZERO), PollLength::Short);
        assert_eq!(after(1, Nanos::MAX), PollLength::Long);
        assert_eq!(after(SLOWEST_TRUST - 1, Nanos::ZERO), PollLength::Unknown);
        assert_eq!(after(1, Nanos::ZERO), PollLength::Short);
    }
}
